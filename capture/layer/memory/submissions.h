/* The submissions that may write to host-visible memory, from their submit until they are known to be finished.
 *
 * Whenever the program learns anything new of the device's progress, all that the pending ones may have written is
 * fetched. So the program's results never depend on how well its synchronization is understood here. That only decides
 * when a submission stops costing time. The memory lock must be held for all of this. */
#pragma once
#include "allocations.h"

/* A fence that is signalled, a semaphore that has reached a value, or a queue that is idle. */
typedef struct {
    int32_t type; /* a VkObjectType */
    uint64_t handle, value;
} signal_point;

static inline signal_point fence_point(VkFence fence) { return (signal_point){VK_OBJECT_TYPE_FENCE, fence, 0}; }

static inline signal_point semaphore_point(VkSemaphore semaphore, uint64_t value) {
    return (signal_point){VK_OBJECT_TYPE_SEMAPHORE, semaphore, value};
}

static inline signal_point queue_point(const call *c) { return (signal_point){VK_OBJECT_TYPE_QUEUE, c->handle, 0}; }

typedef struct {
    allocation *home;
    byte_range range;
    coverage how;
} pending_write;

typedef struct submission {
    VkQueue queue;
    buffer writes;    /* of pending_write */
    buffer witnesses; /* of signal_point: each proves that the submission is finished */
    bool writes_openings;
    bool is_finished;
    bool may_be_known; /* the program may have seen it finish, in a way that proves nothing here */
    TAILQ_ENTRY(submission) among_pending;
} submission;

#define FOR_WRITES(w, s) FOR_EACH(w, (pending_write *)(s)->writes.data, (s)->writes.size / sizeof(pending_write))

/* The count drops only when a submission's writes have been fetched, so no lock is needed to find nothing pending. */
static inline bool has_pending(const call *c) { return followed(c) && followed(c)->pending_count; }

/* submissions.c */

bool submission_has_witness(const submission *s, signal_point point);
void submission_drop(followed_device *d, submission *s);
void submissions_forget_allocation(allocation *a);

/* Appends the ranges in which any change is the device's. */
void submissions_list_in_flight(const allocation *a, buffer *ranges);

/* Whether the program can see a stand-in that a pending submission may write. */
bool submissions_write_stand_ins(const followed_device *d);

/* fetching.c */

typedef enum {
    FOR_COURIER, /* the program has learned nothing */
    FOR_ORDERLY, /* it has learned that the submissions which are marked finished are so */
    FOR_ANY,     /* it may have learned the same of any other */
} fetch_reason;

/* Fetches for all pending submissions, and drops the finished ones. */
void submissions_fetch(followed_device *d, fetch_reason why);

/* For one stand-in, and only the ranges that commands name. */
void submissions_fetch_named(allocation *a, byte_range within);

uint64_t time_of_last_fetch(void);

/* completion.c: these take the lock themselves. */

void learn_of(const call *c, signal_point point);
void note_hidden_order(const call *c);
void forget_answers(const call *c);

/* sharing.c: the first takes the lock itself. */

void wait_for_queue(const call *c);
bool is_shared_outside(const followed_device *d, uint64_t handle);

/* courier.c: there may be new work for it. */
void courier_wake(const followed_device *d);
