#include "stream.h"

#include <stdarg.h>
#include <stdio.h>

#include "connection.h"
#include "stacks.h"

enum { MODULE_PATIENCE_NS = 200 * 1000 * 1000 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool tried_to_connect;
static channel *_Atomic process_channel;
static stream *idle_streams;
static pthread_key_t thread_end;
_Thread_local stream *own_stream;

static stream *new_stream(channel *c) {
    uint32_t index = c->rings_taken;
    if (index == MAX_RINGS) return NULL;
    for (uint64_t waited = 0; index >= c->rings_offered;)
        if (!wait_for_collector(c, &waited)) return NULL;
    stream *s = calloc(1, sizeof *s);
    if (!s || !(s->ring = attach_segment(c->ring_segments[index], sizeof(ring)))) {
        free(s);
        return NULL;
    }
    s->channel = c;
    c->rings_taken = index + 1;
    return s;
}

static stream *take_stream(void) {
    pthread_mutex_lock(&lock);
    if (!tried_to_connect) process_channel = connect_to_collector();
    tried_to_connect = true;
    stream *s = idle_streams;
    if (s) idle_streams = s->next_idle;
    else if (process_channel) s = new_stream(process_channel);
    pthread_mutex_unlock(&lock);
    if (!s) {
        report_loss(LOST_CALL, "calls of threads for which there was no buffer");
        return NULL;
    }
    s->depth = 0;
    stacks_start_thread(s);
    record *r = stream_reserve(s, RECORD_NEW_THREAD, 0, 0);
    if (r) stream_publish(s, r);
    pthread_setspecific(thread_end, s);
    return s;
}

static void give_back_stream(void *ended) {
    stream *s = ended;
    own_stream = NULL;
    s->ring->encoding = 0;
    pthread_mutex_lock(&lock);
    s->next_idle = idle_streams;
    idle_streams = s;
    pthread_mutex_unlock(&lock);
}

stream *stream_of_thread(void) {
    if (UNLIKELY(!own_stream)) own_stream = take_stream();
    return stream_if_ready();
}

channel *stream_channel(void) { return process_channel; }

static bool wait_for_room(stream *s, uint64_t size) {
    for (uint64_t waited = 0, free_before = 0;;) {
        uint64_t free_until = atomic_load_explicit(&s->ring->read, memory_order_acquire) + RING_BYTES;
        if (free_until != free_before) waited = 0;
        free_before = free_until;
        uint64_t limit = smaller(free_until, s->written - s->written % RING_BYTES + RING_BYTES);
        s->writable = smaller(limit, s->written + size + BELL_BYTES);
        if (s->written + size <= s->writable) return true;
        if (!wait_for_collector(s->channel, &waited)) return false;
    }
}

bool stream_make_room(stream *s, uint32_t size) {
    ring_bell(s->channel);
    uint64_t until_end = RING_BYTES - s->written % RING_BYTES;
    if (size > until_end) {
        if (!wait_for_room(s, until_end)) return false;
        record *r = (record *)(s->ring->data + s->written % RING_BYTES);
        *r = (record){.units = until_end / sizeof(record), .kind = RECORD_WRAP};
        stream_publish(s, r);
    }
    return wait_for_room(s, size);
}

void stream_send_parts(stream *s, record_kind kind, const memory_place *place, const void *bytes, uint64_t size) {
    uint32_t lead = place ? sizeof *place : 0;
    for (uint64_t sent = 0; sent < size; sent += MAX_PART) {
        uint32_t part = smaller(size - sent, MAX_PART);
        record *r = stream_reserve(s, kind, (int32_t)part, lead + part);
        if (!r) return;
        if (place) *(memory_place *)(r + 1) = (memory_place){place->memory, place->offset + sent};
        memcpy((uint8_t *)(r + 1) + lead, (const uint8_t *)bytes + sent, part);
        stream_publish(s, r);
    }
}

void stream_await_opened_modules(stream *s) {
    channel *c = s->channel;
    uint32_t count = c->module_count;
    for (uint64_t waited = 0; larger(c->modules_opened, c->modules_awaited) < count && waited < MODULE_PATIENCE_NS;)
        if (!wait_for_collector(c, &waited)) return;
    c->modules_awaited = count;
}

static loss *loss_named(channel *c, const char *what) {
    uint32_t count = c->loss_count;
    for (uint32_t i = 0; i < count; i++)
        if (!strcmp(c->losses[i].what, what)) return &c->losses[i];
    if (count == MAX_LOSSES) return &c->losses[MAX_LOSSES - 1];
    strcpy(c->losses[count].what, count == MAX_LOSSES - 1 ? "other things" : what);
    c->loss_count = count + 1;
    return &c->losses[count];
}

void report_loss(loss_kind kind, const char *format, ...) {
    channel *c = process_channel;
    if (!c) return;
    char what[TEXT_SIZE];
    va_list values;
    va_start(values, format);
    vsnprintf(what, sizeof what, format, values);
    va_end(values);
    if (kind != LOST_DETAIL) c->doubtful = true;
    if (kind == LOST_CALL) c->lost_calls++;
    pthread_mutex_lock(&lock);
    loss_named(c, what)->count++;
    pthread_mutex_unlock(&lock);
}

void report_notice(const char *format, ...) {
    channel *c = process_channel;
    if (!c) return;
    va_list values;
    va_start(values, format);
    pthread_mutex_lock(&lock);
    uint32_t count = c->notice_count;
    if (count < MAX_NOTICES) {
        vsnprintf(c->notices[count], NOTICE_SIZE, format, values);
        c->notice_count = count + 1;
    }
    pthread_mutex_unlock(&lock);
    va_end(values);
    ring_bell(c);
}

void report_text(channel_text which, const char *format, ...) {
    channel *c = process_channel;
    if (!c) return;
    va_list values;
    va_start(values, format);
    pthread_mutex_lock(&lock);
    vsnprintf(c->texts[which], TEXT_SIZE, format, values);
    pthread_mutex_unlock(&lock);
    va_end(values);
}

/* A forked child is another process, and gets a channel of its own with its first call. */
static void forget_parent(void) {
    lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    tried_to_connect = false;
    process_channel = NULL;
    own_stream = idle_streams = NULL;
    pthread_setspecific(thread_end, NULL);
}

__attribute__((constructor)) static void prepare_streams(void) {
    pthread_key_create(&thread_end, give_back_stream);
    pthread_atfork(NULL, NULL, forget_parent);
}

/* The library is never unloaded, so this runs at exit only. Calls that come later are still recorded. */
__attribute__((destructor)) static void report_exit(void) {
    if (!process_channel) return;
    process_channel->exited = true;
    ring_bell(process_channel);
}
