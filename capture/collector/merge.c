/* Puts the threads' entries and returns into one order.
 *
 * A round reads the clock, then sees how far each ring is written, and takes the records that are older than that
 * reading. Whatever happened before one of those was published before it was stamped, and so is in the round too.
 * A record that was stamped earlier but published later comes in the next round, which is just as true: its call had
 * not reached the driver yet, or had not returned to the program. So no thread ever waits for another, and a call
 * that blocks holds nothing up.
 *
 * The program can scribble on the rings, so nothing in them is trusted. */
#include "collector.h"
#include "tables.h"

/* With the largest arguments and blob, this keeps a batch under what readers accept (formats/limits.py). */
static const size_t MAX_WRITES_OF_CALL = 3ull << 30;
enum { FIRST_BATCH_ROWS = 1 << 12 };

static bool fail(collector *c, collector_health why) {
    c->progress.health = why;
    return false;
}

static const record *record_at(const reader *r) { return (const record *)(r->ring->data + r->read % RING_BYTES); }

/* A call from which the thread jumped out, or in which it ended, never returns. */
static void abandon(running_call *call) {
    if (call->batch) call->batch->running--;
    call->batch = NULL;
}

static bool take_memory_part(reader *r, const uint8_t *payload, uint32_t size) {
    r->too_many_writes |= r->writes.bytes.size + 3 * r->writes.ends.size > MAX_WRITES_OF_CALL;
    return r->too_many_writes ||
           writes_add(&r->writes, *(const memory_place *)payload, payload + sizeof(memory_place), size);
}

static bool take_stack(collector *c, reader *r, const sent_stack *sent, uint64_t size) {
    uint64_t count = (size - sizeof *sent) / sizeof(call_site);
    if (!count || count > MAX_STACK_DEPTH) return fail(c, COLLECTOR_CORRUPTED);
    uint64_t slot = sent->slot;
    call_site sites[MAX_STACK_DEPTH];
    memcpy(sites, sent->sites, count * sizeof *sites);
    if (slot >= STACK_SLOTS) return fail(c, COLLECTOR_CORRUPTED);
    int64_t number = stack_table_add(&c->stacks, sites, count);
    r->stacks[1 + slot] = 1 + number;
    return number >= 0 || fail(c, COLLECTOR_OUT_OF_MEMORY);
}

static bool take_unstamped(collector *c, reader *r, record head, const uint8_t *payload) {
    uint64_t size = (uint32_t)head.value, room = (head.units - 1u) * sizeof head;
    if (size + (head.kind == RECORD_MEMORY_PART ? sizeof(memory_place) : 0) > room) return fail(c, COLLECTOR_CORRUPTED);
    switch (head.kind) {
    case RECORD_BODY_PART: return buffer_append(&r->body, payload, size) || fail(c, COLLECTOR_OUT_OF_MEMORY);
    case RECORD_BLOB_PART: return buffer_append(&r->blob, payload, size) || fail(c, COLLECTOR_OUT_OF_MEMORY);
    case RECORD_MEMORY_PART: return take_memory_part(r, payload, size) || fail(c, COLLECTOR_OUT_OF_MEMORY);
    case RECORD_STACK: return take_stack(c, r, (const sent_stack *)payload, size);
    case RECORD_NEW_THREAD:
        for (int depth = 0; depth < MAX_CALL_DEPTH; depth++) abandon(&r->running[depth]);
        r->thread = r->body.size = r->blob.size = 0;
        return true;
    case RECORD_WRAP: return true;
    default: return fail(c, COLLECTOR_CORRUPTED);
    }
}

static inline bool fits(const reader *r, uint64_t size) {
    return size && size <= r->readable - r->read && r->read % RING_BYTES + size <= RING_BYTES;
}

/* Moves on to the ring's next entry or return. False if there is none before `limit`. */
static inline bool seek_event(collector *c, reader *r, uint64_t limit) {
    while (r->read != r->readable) {
        record head = *record_at(r);
        uint32_t size = head.units * sizeof head;
        if (UNLIKELY(!fits(r, size))) return fail(c, COLLECTOR_CORRUPTED);
        if (head.kind <= RECORD_OUTPUTS) {
            __builtin_prefetch((const uint8_t *)record_at(r) + 1024);
            uint64_t stamp = head.stamp > c->horizon ? 0 : head.stamp; /* as after a suspend that reset the TSC */
            r->order = stamp << 1 | (head.kind == RECORD_ENTER);       /* in a tie, no overlap is claimed */
            return stamp < limit;
        }
        if (!take_unstamped(c, r, head, (const uint8_t *)(record_at(r) + 1))) return false;
        r->read += size;
        atomic_store_explicit(&r->ring->read, r->read, memory_order_release);
    }
    return false;
}

static inline bool read_body(const reader *r, record head, call_body *out) {
    if (head.units < 2) return false;
    const record_body *sent = (const record_body *)(record_at(r) + 1);
    record_body sizes = *sent;
    const uint8_t *data = r->body.size ? r->body.data : (const uint8_t *)(sent + 1);
    uint64_t room = r->body.size ? r->body.size : (head.units - 2u) * sizeof head;
    uint64_t objects_size = sizes.object_count * sizeof(listed_object);
    *out = (call_body){sizes.handle, (const listed_object *)data, data + objects_size, sizes.object_count,
                       sizes.args_size};
    return sizes.args_size % 8 == 0 && objects_size + sizes.args_size <= room;
}

static inline void store_body(batch *b, uint32_t row, reader *r, const call_body *body) {
    batch_set_body(b, row, body);
    if (UNLIKELY(r->blob.size | r->body.size)) {
        if (r->blob.size) batch_set_blob(b, row, &r->blob);
        buffer_clear(&r->blob);
        buffer_clear(&r->body);
    }
}

static inline int64_t microseconds_at(stopwatch *clock, uint64_t stamp) {
    double ticks = (double)(int64_t)(stamp - clock->stamp);
    int64_t time = (int64_t)(clock->microseconds + ticks * clock->microseconds_per_tick);
    return clock->latest = time > clock->latest ? time : clock->latest;
}

static void store_writes(collector *c, reader *r) {
    batch_take_writes(c->current, &r->writes);
    c->progress.dropped_writes += r->too_many_writes;
    r->too_many_writes = false;
}

static inline bool take_entry(collector *c, reader *r, record head) {
    batch *b = c->current;
    call_body body;
    uint32_t command = (uint16_t)head.value, slot = (uint32_t)head.value >> 16;
    if (UNLIKELY(command >= VKT_COMMAND_COUNT || slot > STACK_SLOTS || !read_body(r, head, &body)))
        return fail(c, COLLECTOR_CORRUPTED);
    size_t bulk = r->body.size + r->blob.size + r->writes.bytes.size;
    /* Batches start small and double, so that a disk with little room still gets the first calls. */
    uint64_t most_rows = smaller(larger(b->first_call, FIRST_BATCH_ROWS), BATCH_ROWS);
    if (UNLIKELY(b->rows == most_rows || (b->rows && batch_size(b) + bulk > BATCH_BYTES))) {
        c->is_full = true;
        return false;
    }
    uint32_t row = b->rows++;
    if (UNLIKELY(!c->progress.calls++)) c->progress.first_command = (int32_t)command;
    if (UNLIKELY(!r->thread)) r->thread = ++c->threads;
    b->command[row] = (int16_t)command;
    b->stack[row] = r->stacks[slot] ? r->stacks[slot] - 1 : 0;
    if (r->stacks[slot]) set_bit(b->has_stack, row);
    b->thread[row] = r->thread;
    b->frame[row] = c->frame;
    b->time[row] = microseconds_at(&c->clock, r->order >> 1);
    b->span[row] = b->result[row] = 0;
    b->memory_ends[row + 1] = b->memory_ends[row];
    c->frame += command == CMD_vkQueuePresentKHR;
    store_body(b, row, r, &body);
    if (UNLIKELY(r->writes.bytes.size)) store_writes(c, r);
    abandon(&r->running[head.depth]);
    r->running[head.depth] = (running_call){b, row};
    b->running++;
    return !b->failed || fail(c, COLLECTOR_OUT_OF_MEMORY);
}

static inline bool take_return(collector *c, reader *r, record head) {
    batch *b = r->running[head.depth].batch;
    uint32_t row = r->running[head.depth].row;
    call_body body;
    if (UNLIKELY(!b || (head.kind == RECORD_OUTPUTS && !read_body(r, head, &body))))
        return fail(c, COLLECTOR_CORRUPTED);
    if (head.kind == RECORD_OUTPUTS) store_body(b, row, r, &body);
    b->span[row] = c->progress.calls - 1 - (b->first_call + row);
    set_bit(b->has_span, row);
    if (vkt_commands[b->command[row]].returns_result) {
        b->result[row] = head.value;
        set_bit(b->has_result, row);
    }
    abandon(&r->running[head.depth]);
    return !b->failed || fail(c, COLLECTOR_OUT_OF_MEMORY);
}

static inline bool take_event(collector *c, reader *r) {
    record head = *record_at(r);
    uint32_t size = head.units * sizeof head;
    if (UNLIKELY(head.depth >= MAX_CALL_DEPTH || !fits(r, size))) return fail(c, COLLECTOR_CORRUPTED);
    if (!(head.kind == RECORD_ENTER ? take_entry(c, r, head) : take_return(c, r, head))) return false;
    r->read += size;
    return true;
}

static void read_clock(collector *c) {
    stopwatch *clock = &c->clock;
    uint64_t stamp = stamp_now(c->channel), ns = monotonic_ns();
    bool is_continuous = stamp > clock->stamp;
    clock->microseconds = (double)(ns - clock->first_ns) / 1000;
    if (is_continuous) clock->microseconds_per_tick = clock->microseconds / (double)(stamp - clock->first_stamp);
    else clock->first_stamp -= clock->stamp - stamp;
    clock->stamp = stamp;
}

/* Gathers the rings that have an event for this round. */
static uint32_t start_round(collector *c, bool to_the_end, reader **ready, uint64_t *limit) {
    read_clock(c);
#ifdef __x86_64__
    __builtin_ia32_lfence(); /* the loads below must not overtake the reading of the TSC */
#endif
    for (uint32_t i = 0; i < c->reader_count; i++)
        c->readers[i]->readable = atomic_load_explicit(&c->readers[i]->ring->written, memory_order_acquire);
    c->horizon = stamp_now(c->channel);
    if (c->channel->doubtful && c->progress.doubtful_from < 0) c->progress.doubtful_from = (int64_t)c->progress.calls;
    *limit = to_the_end ? UINT64_MAX : c->clock.stamp;
    uint32_t count = 0;
    for (uint32_t i = 0; i < c->reader_count; i++) {
        reader *r = c->readers[i];
        if (r->readable - r->read > RING_BYTES) fail(c, COLLECTOR_CORRUPTED);
        else if (seek_event(c, r, *limit)) ready[count++] = r;
    }
    return count;
}

void merge_rings(collector *c, bool to_the_end) {
    reader *ready[MAX_RINGS];
    uint64_t limit;
    uint32_t count = start_round(c, to_the_end, ready, &limit);
    while (count && !c->progress.health && !c->is_full) {
        uint32_t first = 0;
        uint64_t runner_up = UINT64_MAX;
        for (uint32_t i = 1; i < count; i++) {
            runner_up = smaller(runner_up, larger(ready[i]->order, ready[first]->order));
            if (ready[i]->order < ready[first]->order) first = i;
        }
        reader *r = ready[first];
        bool has_more;
        do has_more = take_event(c, r) && seek_event(c, r, limit);
        while (has_more && r->order <= runner_up);
        if (!has_more) ready[first] = ready[--count];
    }
    for (uint32_t i = 0; i < c->reader_count; i++)
        atomic_store_explicit(&c->readers[i]->ring->read, c->readers[i]->read, memory_order_release);
}
