/* Vulkan does not promise it, but a program can often see the device's progress in mapped memory itself, with no call
 * that would prompt a fetch. So while work that writes to a stand-in is pending, a thread fetches now and then. */
#include <signal.h>

#include "submissions.h"

enum {
    SHORTEST_PAUSE_NS = 2000000,
    LONGEST_PAUSE_NS = 100000000,
    PAUSE_PER_WORK = 20, /* the thread takes at most a twentieth of a core */
};

static bool is_started, is_idle;
static uint64_t last_wake;
static pthread_cond_t has_work = PTHREAD_COND_INITIALIZER;

static bool is_needed(void) {
    const followed_device *d;
    LIST_FOREACH(d, &followed_devices, among_all)
        if (submissions_write_stand_ins(d)) return true;
    return false;
}

static void fetch_all(void) {
    followed_device *d;
    LIST_FOREACH(d, &followed_devices, among_all) submissions_fetch(d, FOR_COURIER);
}

static void pause_unlocked(uint64_t nanoseconds) {
    unlock_memory();
    nanosleep(&(struct timespec){(time_t)(nanoseconds / 1000000000), (long)(nanoseconds % 1000000000)}, NULL);
    lock_memory();
}

/* It looks less often at work that has been pending for long, and not at all if the program has just caused a fetch. */
static void *run(void *unused) {
    uint64_t work_ns = 0;
    pthread_setname_np(pthread_self(), "vktrace courier");
    lock_memory();
    for (;;) {
        while ((is_idle = !is_needed())) pthread_cond_wait(&has_work, &memory_lock);
        uint64_t pause = smaller(larger((monotonic_ns() - last_wake) / 8, SHORTEST_PAUSE_NS), LONGEST_PAUSE_NS);
        uint64_t earlier_fetch = time_of_last_fetch();
        pause_unlocked(larger(pause, PAUSE_PER_WORK * work_ns));
        if (time_of_last_fetch() != earlier_fetch) continue;
        uint64_t start = monotonic_ns();
        fetch_all();
        work_ns = monotonic_ns() - start;
    }
    return unused;
}

/* The program's signals must not come to this thread. */
static bool start(void) {
    sigset_t all, former;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &former);
    bool has_started = !pthread_create(&thread, NULL, run, NULL);
    pthread_sigmask(SIG_SETMASK, &former, NULL);
    if (has_started) pthread_detach(thread);
    return has_started;
}

void courier_wake(const followed_device *d) {
    last_wake = monotonic_ns();
    if ((is_started && !is_idle) || !submissions_write_stand_ins(d)) return;
    if (is_started) pthread_cond_signal(&has_work);
    else is_started = start();
}

static void forget_parent(void) {
    is_started = is_idle = false;
    has_work = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
}

__attribute__((constructor)) static void prepare_courier(void) { pthread_atfork(NULL, NULL, forget_parent); }
