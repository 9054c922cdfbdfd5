/* What `channel.py` calls. */
#include "collector.h"

#include <errno.h>
#include <stdio.h>
#include <sys/shm.h>

#include "tables.h"

enum { SPARE_RINGS = 8 }; /* they cost nothing until a thread takes them */

static void *new_segment(size_t size, int32_t *id) {
    if ((*id = shmget(IPC_PRIVATE, size, IPC_CREAT | SHM_NORESERVE | 0600)) < 0) return NULL;
    void *memory = shmat(*id, NULL, 0);
    int saved_errno = errno;
    shmctl(*id, IPC_RMID, NULL);
    errno = saved_errno;
    return memory == (void *)-1 ? NULL : memory;
}

static bool offer_rings(collector *c) {
    while (c->reader_count < smaller(c->channel->rings_taken + (uint64_t)SPARE_RINGS, MAX_RINGS)) {
        reader *r = calloc(1, sizeof *r);
        if (!r || !(r->ring = new_segment(sizeof(ring), &c->channel->ring_segments[c->reader_count]))) {
            free(r);
            return c->reader_count > c->channel->rings_taken;
        }
        c->readers[c->reader_count++] = r;
        c->channel->rings_offered = c->reader_count;
    }
    return true;
}

static bool start_batch(collector *c) {
    batch *b = c->spares;
    if (b) c->spares = b->next_spare;
    else b = calloc(1, sizeof *b);
    if (b) batch_reset(b, c->progress.calls);
    c->is_full = false;
    return (c->current = b);
}

static void hold_while_alive(pthread_mutex_t *mutex) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(mutex, &kind);
    pthread_mutex_lock(mutex);
}

/* Lets the program go on unrecorded. What it has published can still be collected. */
EXPORT void collector_close(collector *c) { c->channel->closed = true; }

/* Every sealed batch must have been released. */
EXPORT void collector_destroy(collector *c) {
    collector_close(c);
    pthread_mutex_unlock(&c->channel->collector);
    shmdt(c->channel);
    for (uint32_t i = 0; i < c->reader_count; i++) {
        reader *r = c->readers[i];
        shmdt(r->ring);
        buffer_free(&r->body);
        buffer_free(&r->blob);
        writes_free(&r->writes);
        free(r);
    }
    stack_table_free(&c->stacks);
    if (c->current) batch_free(c->current);
    for (batch *next; c->spares; c->spares = next) {
        next = c->spares->next_spare;
        batch_free(c->spares);
    }
    free(c);
}

/* NULL, with errno, if there is no shared memory to be had. */
EXPORT collector *collector_create(bool use_tsc, bool record_memory, stack_mode stacks) {
    collector *c = calloc(1, sizeof *c);
    int32_t segment;
    if (!c || !(c->channel = new_segment(sizeof(channel), &segment))) {
        free(c);
        return NULL;
    }
    c->channel->use_tsc = use_tsc;
    c->channel->record_memory = record_memory;
    c->channel->stacks = stacks;
    c->channel->token = monotonic_ns();
    hold_while_alive(&c->channel->collector);
    c->invitation = (invitation){c->channel->token, segment};
    c->progress.doubtful_from = -1;
    c->frame = 1;
    c->clock.stamp = c->clock.first_stamp = stamp_now(c->channel);
    c->clock.first_ns = monotonic_ns();
    if (offer_rings(c) && start_batch(c)) return c;
    collector_destroy(c);
    return NULL;
}

EXPORT const invitation *collector_invitation(const collector *c) { return &c->invitation; }
EXPORT const collector_progress *collector_progress_of(const collector *c) { return &c->progress; }

/* Returns when a ring needs reading, or the program is exiting, or the time is up. */
EXPORT void collector_sleep(collector *c, uint32_t milliseconds) {
    await_bell(c->channel, (struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000});
}

/* Takes in what the program has published. True if that has filled the current batch, and more is waiting. */
EXPORT bool collector_collect(collector *c, bool to_the_end) {
    if (!offer_rings(c)) c->progress.health = COLLECTOR_OUT_OF_MEMORY;
    bool is_abandoned = c->channel->abandoned;
    if (!c->progress.health) merge_rings(c, to_the_end);
    if (is_abandoned && !c->is_full && !c->progress.health) c->progress.health = COLLECTOR_ABANDONED;
    return c->is_full;
}

/* Ends the current batch and returns it, or NULL if it is empty. Its running calls are filled in as they return. */
EXPORT batch *collector_seal(collector *c) {
    batch *sealed = c->current;
    if (!sealed || !sealed->rows) return NULL;
    if (!start_batch(c)) c->progress.health = COLLECTOR_OUT_OF_MEMORY;
    return sealed;
}

/* For a batch with no running calls, or when no more will be collected. */
EXPORT void collector_release(collector *c, batch *b) {
    batch_reset(b, 0);
    b->next_spare = c->spares;
    c->spares = b;
}

static void copy_text(char *to, const char *from) { snprintf(to, TEXT_SIZE, "%.*s", TEXT_SIZE - 1, from); }

EXPORT void collector_text(const collector *c, channel_text which, char *text) {
    copy_text(text, c->channel->texts[which]);
}

/* The count of one kind of loss, and its description. -1 past the last. */
EXPORT int64_t collector_loss(const collector *c, uint32_t index, char *what) {
    if (index >= smaller(c->channel->loss_count, MAX_LOSSES)) return -1;
    copy_text(what, c->channel->losses[index].what);
    return (int64_t)(c->channel->losses[index].count & INT64_MAX);
}

/* False past the last. */
EXPORT bool collector_notice(const collector *c, uint32_t index, char *text) {
    if (index >= smaller(c->channel->notice_count, MAX_NOTICES)) return false;
    snprintf(text, NOTICE_SIZE, "%.*s", NOTICE_SIZE - 1, c->channel->notices[index]);
    return true;
}

/* The words of a call site or of a stack, and how many they are. NULL past the last. */
EXPORT const uint64_t *collector_site(const collector *c, uint32_t number, uint32_t *size) {
    return number < c->stacks.sites.count ? list_at(&c->stacks.sites, number, size) : NULL;
}

EXPORT const uint64_t *collector_stack(const collector *c, uint32_t number, uint32_t *size) {
    return number < c->stacks.stacks.count ? list_at(&c->stacks.stacks, number, size) : NULL;
}

/* NULL past the last. Asking for a module says that the files of those before it are open. */
EXPORT const module_file *collector_module(collector *c, uint32_t number) {
    c->channel->modules_opened = number;
    return number < smaller(c->channel->module_count, MAX_MODULES) ? &c->channel->modules[number] : NULL;
}

EXPORT uint64_t collector_lost_calls(const collector *c) { return c->channel->lost_calls; }
EXPORT bool collector_saw_exit(const collector *c) { return c->channel->exited; }

/* The command whose arguments a thread is reading, or NULL. */
EXPORT const char *collector_unread_command(const collector *c) {
    for (uint32_t i = 0; i < c->reader_count; i++) {
        uint32_t command = c->readers[i]->ring->encoding - 1;
        if (command < VKT_COMMAND_COUNT) return vkt_commands[command].params.name;
    }
    return NULL;
}
