#include "dispatch.h"

#include <pthread.h>
#include <stdlib.h>

enum { LOWEST_ADDRESS = 4096 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static dispatch *_Atomic instances, *_Atomic devices;

static uint64_t key_of(uint64_t handle) { return *(const uint64_t *)handle; }

static dispatch *free_entry(dispatch *_Atomic *list) {
    for (dispatch *d = *list; d; d = d->older)
        if (!d->alive) return d;
    dispatch *d = calloc(1, sizeof *d);
    if (!d) return NULL;
    d->older = *list;
    return *list = d;
}

dispatch *dispatch_add(uint64_t handle, dispatch *instance) {
    pthread_mutex_lock(&lock);
    dispatch *d = free_entry(instance ? &devices : &instances);
    if (d) {
        for (int command = 0; command < VKT_COMMAND_COUNT; command++) d->functions[command] = d->wrapped[command] = NULL;
        d->handle = handle;
        d->instance = instance;
        d->followed = NULL;
        d->key = key_of(handle);
        d->alive = true;
    }
    pthread_mutex_unlock(&lock);
    return d;
}

void dispatch_remove(const dispatch *ended) {
    dispatch *d = (dispatch *)ended;
    d->pinning = NULL;
    d->alive = false;
}

dispatch *dispatch_of(int32_t object_type, uint64_t handle) {
    if (!object_type) return NULL;
    dispatch *newest = is_instance_level(object_type) ? instances : devices, *likeliest = newest;
    if (!newest || !newest->older || handle < LOWEST_ADDRESS) return newest;
    uint64_t key = key_of(handle);
    for (dispatch *d = newest; d; d = d->older) {
        if (!d->alive) continue;
        if (d->key == key) return d;
        likeliest = d;
    }
    return likeliest;
}

/* The memory of a parent's devices is not the child's to follow. */
static void unlock_in_child(void) {
    lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    for (dispatch *d = devices; d; d = d->older) d->followed = NULL;
}

__attribute__((constructor)) static void prepare_dispatch(void) { pthread_atfork(NULL, NULL, unlock_in_child); }
