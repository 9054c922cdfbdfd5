/* The shared memory between the layer, in the program, and the collector, in `vktrace capture`.
 *
 * Each process has a channel, and each of its threads a ring of records. The collector creates them all, as System V
 * segments that are already marked for removal: they outlive a killed program, leave nothing behind, and need neither
 * room in /dev/shm nor a file descriptor that the program might close. */
#pragma once
#include <linux/futex.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define CHANNEL_SOCKET_VARIABLE "VKTRACE_SOCKET"

enum {
    RING_BYTES = 4 << 20,
    BELL_BYTES = RING_BYTES / 8, /* a thread wakes the collector each time it has written this much */
    MAX_RINGS = 1024,
    MAX_PART = 64 << 10, /* larger data is sent in parts */
    MAX_CALL_DEPTH = 64, /* calls within calls, as from a callback */
    MAX_LOSSES = 64,
    TEXT_SIZE = 256,
    MAX_NOTICES = 8,
    NOTICE_SIZE = 512,
    MAX_STACK_DEPTH = 64,
    STACK_SLOTS = 1 << 14, /* how many stacks a thread remembers having sent */
    MAX_MODULES = 4096,
    MAX_MODULE_PATH = 1024,
    MAX_BUILD_ID = 64,
};

typedef enum {
    RECORD_ENTER,       /* value: see `entry_value`. A `record_body` follows. */
    RECORD_RETURN,      /* value: the result */
    RECORD_OUTPUTS,     /* a return whose `record_body` replaces the entry's */
    RECORD_BODY_PART,   /* value: the number of bytes that follow; likewise for the next three */
    RECORD_BLOB_PART,
    RECORD_MEMORY_PART, /* the bytes follow a `memory_place` */
    RECORD_STACK,       /* a `sent_stack` */
    RECORD_NEW_THREAD,  /* the ring has passed to another thread */
    RECORD_WRAP,        /* the next record is at the start of the ring */
} record_kind;

/* Parts belong to the next entry or return in their ring. Only those two have a stamp. */
typedef struct {
    uint16_t units; /* the whole size, in units of this struct */
    uint8_t kind;
    uint8_t depth; /* how many calls of this thread are running around this one */
    int32_t value;
    uint64_t stamp;
} record;

/* `stack` is 1 + the slot that has the call's stack, or 0. */
static inline int32_t entry_value(uint16_t command, uint32_t stack) { return (int32_t)(command | stack << 16); }

/* A call instruction: its module's number, and its address in the module's file. */
typedef uint64_t call_site;
enum { CALL_SITE_ADDRESS_BITS = 48 };

static inline call_site call_site_of(uint64_t module, uint64_t address) {
    return module << CALL_SITE_ADDRESS_BITS | address;
}

/* Puts a stack into one of the ring's slots, for the entries that follow. */
typedef struct {
    uint64_t slot;
    call_site sites[]; /* innermost first */
} sent_stack;

/* An executable or a library. */
typedef struct {
    char path[MAX_MODULE_PATH];
    uint8_t id[MAX_BUILD_ID];
    uint32_t id_size;
} module_file;

typedef enum { STACKS_DEFAULT, STACKS_ALL, STACKS_NONE } stack_mode; /* as in formats/stacks.py */

typedef struct {
    uint64_t handle;
    int64_t type;
} listed_object;

/* The objects and then the arguments follow, unless they were sent in parts. */
typedef struct {
    uint64_t handle;
    uint32_t object_count, args_size;
} record_body;

typedef struct {
    uint64_t memory, offset;
} memory_place;

typedef struct {
    _Alignas(128) _Atomic uint64_t written;
    _Atomic uint32_t encoding; /* 1 + the command whose arguments the thread is reading, or 0 */
    _Alignas(128) _Atomic uint64_t read;
    _Alignas(128) uint8_t data[RING_BYTES];
} ring;

typedef struct {
    _Atomic uint64_t count;
    char what[TEXT_SIZE];
} loss;

typedef enum {
    TEXT_APPLICATION,
    TEXT_ENGINE,
    TEXT_API_VERSION,
    TEXT_DEVICE,
    TEXT_DRIVER,
    TEXT_LIMITS,
    TEXT_COUNT
} channel_text;

typedef struct {
    uint64_t token; /* tells this segment from one with the same number in another IPC namespace */
    bool use_tsc, record_memory;
    uint8_t stacks;            /* a `stack_mode` */
    _Atomic bool closed;       /* the collector has stopped reading */
    _Atomic bool abandoned;    /* the program has closed the channel, because the collector did not answer */
    _Atomic bool exited;       /* the program ran its exit handlers */
    _Atomic bool doubtful;     /* something was lost that may explain later errors */
    pthread_mutex_t collector; /* robust, and held for as long as the collector lives */
    _Atomic uint32_t rings_offered, rings_taken;
    int32_t ring_segments[MAX_RINGS];
    _Atomic uint64_t lost_calls;
    _Atomic uint32_t loss_count;
    loss losses[MAX_LOSSES];
    char texts[TEXT_COUNT][TEXT_SIZE];
    _Atomic uint32_t notice_count;
    char notices[MAX_NOTICES][NOTICE_SIZE];
    _Atomic uint32_t module_count, modules_opened; /* the collector holds their files, in case they are deleted */
    _Atomic uint32_t modules_awaited;              /* the program waits for each only once */
    module_file modules[MAX_MODULES];
    _Alignas(128) _Atomic uint64_t last_stamp;
    _Alignas(128) _Atomic uint32_t bell; /* a futex */
} channel;

/* The collector sleeps until there is much to do: each time it wakes, it takes a core from the game. */
enum { BELL_SILENT, BELL_AWAITED, BELL_RUNG };

static inline void ring_bell(channel *c) {
    if (atomic_exchange(&c->bell, BELL_RUNG) == BELL_AWAITED)
        syscall(SYS_futex, &c->bell, FUTEX_WAKE, 1, NULL, NULL, 0);
}

static inline void await_bell(channel *c, struct timespec at_most) {
    if (atomic_compare_exchange_strong(&c->bell, &(uint32_t){BELL_SILENT}, BELL_AWAITED))
        syscall(SYS_futex, &c->bell, FUTEX_WAIT, BELL_AWAITED, &at_most, NULL, 0);
    c->bell = BELL_SILENT;
}

/* What the collector answers on the socket. */
typedef struct {
    uint64_t token;
    int64_t segment;
} invitation;

static inline uint64_t monotonic_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

/* A time that is later than every stamp that happened before it, on any thread.
 *
 * The TSC is used where the kernel has found the cores' counters in step; RDTSCP keeps it from being read ahead of
 * the load through which this thread synchronized. Other clocks can tie, so a shared word makes each reading unique. */
static inline uint64_t stamp_now(channel *c) {
#ifdef __x86_64__
    unsigned core;
    if (c->use_tsc) return __builtin_ia32_rdtscp(&core);
#endif
    uint64_t now = monotonic_ns(), last = atomic_load(&c->last_stamp), stamp;
    do stamp = now > last ? now : last + 1;
    while (!atomic_compare_exchange_weak(&c->last_stamp, &last, stamp));
    return stamp;
}

/* Cheaper, and may be a little early, but still precedes whatever this thread's next stores set off. */
static inline uint64_t stamp_no_later(channel *c) {
#ifdef __x86_64__
    if (c->use_tsc) return __builtin_ia32_rdtsc();
#endif
    return stamp_now(c);
}
