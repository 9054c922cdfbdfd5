#include "addresses/fetched.h"

#include <stdlib.h>
#include <string.h>

#include "calls/call.h"

enum { PREFIX_BYTES = 8, LEAST_NONZERO_BYTES = 4, FILTER_BITS = 20, MAX_SIZES = 16 };
static const uint64_t MIXER = 0x9E3779B97F4A7C15;

typedef struct entry {
    struct entry *next;
    size_t size;
    char bytes[]; /* the recorded, and then the real */
} entry;

static entry **buckets;
static size_t bucket_count, entry_count;
static size_t sizes[MAX_SIZES], size_count;    /* the longest first */
static uint8_t prefixes[1 << FILTER_BITS >> 3]; /* rules out nearly all other data with one look */

static uint32_t prefix_of(const char *data) { return vkt_read_uint(data, PREFIX_BYTES) * MIXER >> (64 - FILTER_BITS); }

static entry **bucket_of(const char *data, size_t size) {
    uint64_t hash = size;
    for (size_t at = 0; at < size; at += 8)
        hash = (hash ^ hash >> 29 ^ vkt_read_uint(data + at, MIN(8, size - at))) * MIXER;
    return &buckets[(hash >> 32) % bucket_count];
}

static entry *find(const char *data, size_t size) {
    entry *found = *bucket_of(data, size);
    while (found && (found->size != size || memcmp(found->bytes, data, size))) found = found->next;
    return found;
}

static void insert(entry *added) {
    entry **bucket = bucket_of(added->bytes, added->size);
    added->next = *bucket;
    *bucket = added;
}

static void grow(void) {
    entry **old = buckets;
    size_t old_count = bucket_count;
    buckets = allocate((bucket_count = 2 * bucket_count + 256) * sizeof *buckets);
    EACH(bucket, old, old_count)
        for (entry *moved; (moved = *bucket); insert(moved)) *bucket = moved->next;
    free(old);
}

static bool add_size(size_t size) {
    size_t at = 0;
    while (at < size_count && sizes[at] > size) at++;
    if (at < size_count && sizes[at] == size) return true;
    if (size_count == MAX_SIZES) return false;
    memmove(sizes + at + 1, sizes + at, (size_count++ - at) * sizeof *sizes);
    sizes[at] = size;
    return true;
}

static bool is_distinctive(const char *data, size_t size) {
    size_t nonzero = 0;
    EACH(byte, data, size) nonzero += !!*byte;
    return size >= PREFIX_BYTES && size <= MAX_FETCHED_BYTES && nonzero >= LEAST_NONZERO_BYTES;
}

bool fetched_add(const char *recorded, const char *real, size_t size) {
    if (!is_distinctive(recorded, size) || !add_size(size)) return false;
    if (entry_count == bucket_count) grow();
    entry *known = find(recorded, size);
    if (!known) {
        known = allocate(sizeof *known + 2 * size);
        memcpy(known->bytes, recorded, known->size = size);
        insert(known);
        entry_count++;
        prefixes[prefix_of(recorded) / 8] |= 1 << prefix_of(recorded) % 8;
    }
    memcpy(known->bytes + size, real, size);
    return true;
}

size_t fetched_translate(char *data, size_t available) {
    if (!entry_count || available < PREFIX_BYTES || !(prefixes[prefix_of(data) / 8] >> prefix_of(data) % 8 & 1))
        return 0;
    EACH(size, &sizes[0], size_count) {
        const entry *found = *size <= available ? find(data, *size) : NULL;
        if (!found) continue;
        memcpy(data, found->bytes + *size, *size);
        return *size;
    }
    return 0;
}

size_t fetched_longest(void) { return sizes[0]; }
