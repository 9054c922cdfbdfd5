/* The pipe and the shared memory that lead to the parent process. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/report.h"

volatile player_status *status;
static int events_fd;
static pthread_t main_thread;

static void write_all(const void *data, size_t size) {
    for (const char *at = data; size;) {
        ssize_t written = write(events_fd, at, size);
        if (written < 0 && errno == EINTR) continue;
        if (written < 0) _exit(1);
        at += written, size -= written;
    }
}

void report(event_kind kind, const void *data, size_t size) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* the validation layer has threads of its own */
    struct { uint32_t kind, call; uint64_t size; } header = {kind, status->call, size};
    pthread_mutex_lock(&lock);
    write_all(&header, sizeof header);
    write_all(data, size);
    pthread_mutex_unlock(&lock);
}

/* Exit handlers do not run: the driver's threads may still be at work. */
void stop(event_kind kind, const void *data, size_t size) {
    report(kind, data, size);
    _exit(0);
}

static void on_crash(int signal) {
    status->crashed_on_driver_thread = !pthread_equal(pthread_self(), main_thread);
    raise(signal);
}

void report_open(int events, int shared_status) {
    events_fd = events;
    main_thread = pthread_self();
    status = mmap(NULL, sizeof *status, PROT_READ | PROT_WRITE, MAP_SHARED, shared_status, 0);
    if (status == MAP_FAILED) _exit(1);
    const int fatal[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
    for (size_t i = 0; i < sizeof fatal / sizeof *fatal; i++)
        sigaction(fatal[i], &(struct sigaction){.sa_handler = on_crash, .sa_flags = SA_RESETHAND}, NULL);
}
