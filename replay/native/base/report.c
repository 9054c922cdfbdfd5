#include "base/report.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { REMEMBERED_SENTENCES = 4096 };

volatile player_status *status;
static int events_fd;
static pthread_t main_thread;
static bool forced, wants_pictures, has_started, has_omitted;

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

void report_open(int events, int shared_status, bool is_forced, bool takes_pictures) {
    events_fd = events, forced = is_forced, wants_pictures = takes_pictures;
    main_thread = pthread_self();
    status = mmap(NULL, sizeof *status, PROT_READ | PROT_WRITE, MAP_SHARED, shared_status, 0);
    if (status == MAP_FAILED) _exit(1);
    const int fatal[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
    for (size_t i = 0; i < sizeof fatal / sizeof *fatal; i++)
        sigaction(fatal[i], &(struct sigaction){.sa_handler = on_crash, .sa_flags = SA_RESETHAND}, NULL);
}

static void report_once(event_kind kind, const char *text, size_t size) {
    static uint64_t said[REMEMBERED_SENTENCES];
    uint64_t hash = kind + 1;
    for (size_t i = 0; i < size; i++) hash = (hash ^ (uint8_t)text[i]) * 0x100000001B3;
    uint64_t *slot = &said[(hash >> 24) % REMEMBERED_SENTENCES];
    if (*slot != hash) report(kind, text, size);
    *slot = hash;
    has_omitted |= kind == EVENT_OMITTED;
    if (has_omitted && has_started && !forced) stop(EVENT_DECLINED, NULL, 0);
}

void report_start(void) {
    if (has_omitted && !forced) stop(EVENT_DECLINED, NULL, 0);
    has_started = true;
    report(EVENT_STARTED, NULL, 0);
}

#define SENTENCE(function, send, kind)                \
    void function(const char *format, ...) {          \
        char text[2048];                              \
        va_list values;                               \
        va_start(values, format);                     \
        vsnprintf(text, sizeof text, format, values); \
        va_end(values);                               \
        send(kind, text, strlen(text));               \
    }

SENTENCE(lacks, report_once, EVENT_LACKS)
SENTENCE(adapted, report_once, EVENT_ADAPTED)
SENTENCE(guess, report_once, EVENT_GUESSED)
SENTENCE(note, report_once, EVENT_NOTE)
SENTENCE(omit, report_once, EVENT_OMITTED)
SENTENCE(spoil, report_once, wants_pictures ? EVENT_OMITTED : EVENT_NOTE)
SENTENCE(refuse, stop, EVENT_REFUSED)
SENTENCE(unable, stop, EVENT_UNABLE)
