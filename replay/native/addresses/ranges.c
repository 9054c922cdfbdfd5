#include "addresses/ranges.h"

#include <string.h>

#include "calls/call.h"

typedef struct {
    uint64_t start, end, real;
    uint64_t reach; /* the highest end of this range and those before it */
    const object *owner;
} range;

static range *ranges; /* by start; of those that start together, the shortest comes last */
static size_t count, room;

/* How many ranges start at or before the address. */
static size_t starting_by(uint64_t address) {
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if (ranges[middle].start <= address) low = middle + 1;
        else high = middle;
    }
    return low;
}

static void update_reach(size_t from) {
    for (size_t i = from; i < count; i++) {
        uint64_t reach = MAX(ranges[i].end, i ? ranges[i - 1].reach : 0);
        if (i > from && reach == ranges[i].reach) return;
        ranges[i].reach = reach;
    }
}

void range_remove(const object *owner, uint64_t recorded) {
    for (size_t i = starting_by(recorded); i-- && ranges[i].start == recorded;) {
        if (ranges[i].owner != owner) continue;
        memmove(ranges + i, ranges + i + 1, (--count - i) * sizeof *ranges);
        return update_reach(i);
    }
}

void range_add(const object *owner, uint64_t recorded, uint64_t size, uint64_t real) {
    range_remove(owner, recorded);
    range added = {recorded, recorded + MIN(size, UINT64_MAX - recorded), real, 0, owner};
    if (count == room) ranges = reallocate(ranges, (room = 2 * room + 64) * sizeof *ranges);
    size_t at = starting_by(recorded);
    while (at && ranges[at - 1].start == recorded && ranges[at - 1].end < added.end) at--;
    memmove(ranges + at + 1, ranges + at, (count++ - at) * sizeof *ranges);
    ranges[at] = added;
    update_reach(at);
}

bool range_translate(uint64_t *address) {
    if (!count || *address < ranges[0].start || *address > ranges[count - 1].reach) return false;
    const range *found = NULL;
    for (size_t i = starting_by(*address); i-- && ranges[i].reach >= *address;) {
        if (ranges[i].end >= *address) found = &ranges[i];
        if (ranges[i].end > *address) break;
    }
    if (found) *address += found->real - found->start;
    return found;
}
