/* The program's end of the channel: each thread appends records to a ring of its own. */
#pragma once
#include "buffer.h"
#include "channel.h"

/* A thread's ring and scratch space. It passes to another thread when its own has ended. */
typedef struct stream {
    channel *channel;
    ring *ring;
    uint64_t written, writable; /* positions that only grow */
    uint8_t depth;
    buffer args, objects, blob_pieces;
    const void *lacks_last_output; /* the call whose arguments those hold, but for an output in the last place */
    struct stack_cache *stacks; /* NULL if no stacks are taken */
    struct stream *next_idle;
} stream;

/* The calling thread's stream, or NULL if this call cannot be recorded. Connects on first use. */
stream *stream_of_thread(void);

extern _Thread_local stream *own_stream __attribute__((tls_model("initial-exec")));

/* The same, but NULL too if the thread has yet to make its first call. */
static inline stream *stream_if_ready(void) {
    stream *s = own_stream;
    return s && !atomic_load_explicit(&s->channel->closed, memory_order_relaxed) ? s : NULL;
}

/* See `ring.encoding`. A call that finds it set comes from a signal handler. */
static inline uint32_t stream_encoding(const stream *s) {
    return atomic_load_explicit(&s->ring->encoding, memory_order_relaxed);
}

static inline void stream_set_encoding(stream *s, uint32_t value) {
    atomic_signal_fence(memory_order_seq_cst);
    atomic_store_explicit(&s->ring->encoding, value, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
}

/* The process's channel, or NULL if there is none. */
channel *stream_channel(void);

/* Wakes the collector, and waits for room for `size` bytes in one piece. False if the collector is gone. */
bool stream_make_room(stream *s, uint32_t size);

/* Room for a record that `extra` bytes follow, or NULL if the collector is gone. */
static inline record *stream_reserve(stream *s, record_kind kind, int32_t value, uint32_t extra) {
    uint32_t units = 1 + (extra + sizeof(record) - 1) / sizeof(record), size = units * sizeof(record);
    if (UNLIKELY(s->written + size > s->writable) && !stream_make_room(s, size)) return NULL;
    record *r = (record *)(s->ring->data + s->written % RING_BYTES);
    *r = (record){.units = units, .kind = kind, .depth = s->depth, .value = value};
    return r;
}

static inline void stream_publish(stream *s, const record *r) {
    s->written += r->units * sizeof(record);
    atomic_store_explicit(&s->ring->written, s->written, memory_order_release);
}

/* Sends bytes of any length ahead of an entry or a return. `place` is for RECORD_MEMORY_PART only. */
void stream_send_parts(stream *s, record_kind kind, const memory_place *place, const void *bytes, uint64_t size);

/* Gives the collector a moment to open the files of new modules, which the program may be about to delete. */
void stream_await_opened_modules(stream *s);

typedef enum {
    LOST_DETAIL,   /* replay may differ, but no verdict changes */
    LOST_EVIDENCE, /* what follows may look like an error */
    LOST_CALL,
} loss_kind;

/* Counts something that could not be recorded. */
__attribute__((format(printf, 2, 3))) void report_loss(loss_kind kind, const char *format, ...);

/* Tells the user something at once, in one line. Only the first few are passed on. */
__attribute__((format(printf, 1, 2))) void report_notice(const char *format, ...);

/* Sets one of the texts of the trace's metadata. */
__attribute__((format(printf, 2, 3))) void report_text(channel_text which, const char *format, ...);
