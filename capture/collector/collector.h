/* The capturing process's end of a channel. One thread owns a collector from its creation to its end. */
#pragma once
#include "batch.h"
#include "stack_table.h"

typedef struct {
    batch *batch; /* NULL if no call is running at this depth */
    uint32_t row;
} running_call;

/* A ring, and what is known of the thread that writes to it. */
typedef struct {
    ring *ring;
    uint64_t read, readable;
    uint64_t order;  /* of the entry or return at `read` */
    uint32_t thread; /* 0 until its first call */
    running_call running[MAX_CALL_DEPTH];
    buffer body, blob;
    memory_writes writes;
    bool too_many_writes;
    uint32_t stacks[1 + STACK_SLOTS]; /* by what an entry calls its stack: 1 + the number in the table, or 0 */
} reader;

typedef enum { COLLECTOR_WELL, COLLECTOR_OUT_OF_MEMORY, COLLECTOR_CORRUPTED, COLLECTOR_ABANDONED } collector_health;

/* Read by `collector.py`. */
typedef struct {
    uint64_t calls;
    int64_t doubtful_from; /* or -1 */
    uint64_t dropped_writes;
    int32_t first_command;
    int32_t health;
} collector_progress;

/* Turns stamps into microseconds since the collector's creation. */
typedef struct {
    uint64_t first_stamp, first_ns, stamp;
    double microseconds, microseconds_per_tick; /* at `stamp`, the latest reading */
    int64_t latest;
} stopwatch;

typedef struct {
    collector_progress progress;
    channel *channel;
    invitation invitation;
    reader *readers[MAX_RINGS];
    uint32_t reader_count, threads, frame;
    batch *current, *spares;
    stack_table stacks;
    bool is_full;
    stopwatch clock;
    uint64_t horizon; /* no stamp that has been published can be later, unless the clock was set back */
} collector;

/* Moves records into the current batch, in order, until it is full or none is old enough.
 * With `to_the_end` nothing more will come, and all are old enough. */
void merge_rings(collector *c, bool to_the_end);
