#include "batch.h"

#include "hash.h"

enum { IN_PLACE = 12 };

static size_t write_count(const memory_writes *writes) { return writes->memories.size / sizeof(uint64_t); }

static bool append_word(buffer *to, uint64_t word) { return buffer_append(to, &word, sizeof word); }

/* `ends` starts with a zero, as Arrow's offsets do. */
static bool start_write(memory_writes *writes, memory_place place) {
    return (writes->ends.size || append_word(&writes->ends, 0)) && append_word(&writes->memories, place.memory) &&
           append_word(&writes->offsets, place.offset) && append_word(&writes->ends, writes->bytes.size);
}

static bool continues_last_write(const memory_writes *writes, memory_place place) {
    size_t count = write_count(writes);
    if (!count) return false;
    const uint64_t *ends = (const uint64_t *)writes->ends.data;
    return ((const uint64_t *)writes->memories.data)[count - 1] == place.memory &&
           ((const uint64_t *)writes->offsets.data)[count - 1] + ends[count] - ends[count - 1] == place.offset;
}

static bool extend_last_write(memory_writes *writes, const void *bytes, size_t size) {
    if (!buffer_append(&writes->bytes, bytes, size)) return false;
    ((uint64_t *)writes->ends.data)[write_count(writes)] = writes->bytes.size;
    return true;
}

bool writes_add(memory_writes *writes, memory_place place, const void *bytes, size_t size) {
    return (continues_last_write(writes, place) || start_write(writes, place)) &&
           extend_last_write(writes, bytes, size);
}

static void for_buffers(memory_writes *writes, void (*action)(buffer *)) {
    action(&writes->memories);
    action(&writes->offsets);
    action(&writes->ends);
    action(&writes->bytes);
}

void writes_clear(memory_writes *writes) { for_buffers(writes, buffer_clear); }
void writes_free(memory_writes *writes) { for_buffers(writes, buffer_free); }

void batch_take_writes(batch *b, memory_writes *writes) {
    if (!write_count(&b->memory)) { /* as for every huge upload, which is thus not copied */
        memory_writes empty = b->memory;
        b->memory = *writes;
        *writes = empty;
    }
    const uint64_t *memories = (const uint64_t *)writes->memories.data,
                   *offsets = (const uint64_t *)writes->offsets.data;
    const uint64_t *ends = (const uint64_t *)writes->ends.data;
    for (size_t i = 0; i < write_count(writes) && !b->failed; i++)
        b->failed = !start_write(&b->memory, (memory_place){memories[i], offsets[i]}) ||
                    !extend_last_write(&b->memory, writes->bytes.data + ends[i], ends[i + 1] - ends[i]);
    b->memory_ends[b->rows] = (int32_t)write_count(&b->memory);
    writes_clear(writes);
}

static void for_all_buffers(batch *b, void (*action)(buffer *)) {
    buffer *own[] = {&b->args_bytes,   &b->object_pool,    &b->blob_entries, &b->blob_pool,
                     &b->object_types, &b->object_handles, &b->blob_bytes};
    for (size_t i = 0; i < COUNT_OF(own); i++) action(own[i]);
    for_buffers(&b->memory, action);
}

void batch_reset(batch *b, uint64_t first_call) {
    b->first_call = first_call;
    b->rows = b->running = 0;
    memset(b->has_span, 0, sizeof b->has_span);
    memset(b->has_result, 0, sizeof b->has_result);
    memset(b->has_stack, 0, sizeof b->has_stack);
    memset(b->shared_args, 0, sizeof b->shared_args);
    for_all_buffers(b, buffer_clear);
}

void batch_free(batch *b) {
    for_all_buffers(b, buffer_free);
    free(b);
}

/* Arguments are a few words, for which a call to memcmp costs more than the comparison. */
static inline bool are_equal(const uint8_t *a, const uint8_t *b, uint32_t size) {
    for (uint32_t at = 0; at < size; at += 8)
        if (*(const uint64_t *)(a + at) != *(const uint64_t *)(b + at)) return false;
    return true;
}

/* Most calls repeat the arguments of an earlier one, and then share its bytes. The size is a multiple of 8. */
static view view_of(batch *b, const uint8_t *args, uint32_t size) {
    view v = {.size = size};
    if (size <= IN_PLACE) {
        if (size) memcpy(&v.prefix, args, 8);
        return v;
    }
    uint32_t hash = hash_of_words((const uint64_t *)args, size / 8);
    earlier_args *known = &b->shared_args[hash % SHARED_ARGS_SLOTS];
    if (known->hash != hash || known->size != size || !are_equal(b->args_bytes.data + known->start, args, size)) {
        if (b->args_bytes.size + size > INT32_MAX || !buffer_append(&b->args_bytes, args, size)) {
            b->failed = true;
            return (view){0};
        }
        *known = (earlier_args){b->args_bytes.size - size, size, hash};
    }
    memcpy(&v.prefix, args, sizeof v.prefix);
    v.offset = known->start;
    return v;
}

void batch_set_body(batch *b, uint32_t row, const call_body *body) {
    b->handle[row] = body->handle;
    b->args[row] = view_of(b, body->args, body->args_size);
    b->objects[row] = (extent){b->object_pool.size / sizeof(listed_object), body->object_count};
    if (body->object_count &&
        !buffer_append(&b->object_pool, body->objects, body->object_count * sizeof(listed_object)))
        b->failed = true;
}

void batch_set_blob(batch *b, uint32_t row, const buffer *blob) {
    blob_entry entry = {row, blob->size, b->blob_pool.size};
    b->failed |= b->blob_pool.size + blob->size > INT32_MAX || !buffer_append(&b->blob_pool, blob->data, blob->size) ||
                 !buffer_append(&b->blob_entries, &entry, sizeof entry);
}

static bool arrange_objects(batch *b) {
    size_t most = b->object_pool.size / sizeof(listed_object), count = 0;
    b->object_types.size = b->object_handles.size = 0;
    int32_t *types = buffer_extend(&b->object_types, most * sizeof *types);
    uint64_t *handles = buffer_extend(&b->object_handles, most * sizeof *handles);
    if (!types || !handles) return false;
    const listed_object *pool = (const listed_object *)b->object_pool.data;
    for (uint32_t row = 0; row < b->rows; row++) {
        for (uint32_t i = b->objects[row].start; i < b->objects[row].start + b->objects[row].count; i++, count++) {
            types[count] = (int32_t)pool[i].type;
            handles[count] = pool[i].handle;
        }
        b->object_ends[row + 1] = (int32_t)count;
    }
    b->object_types.size = count * sizeof *types;
    b->object_handles.size = count * sizeof *handles;
    return true;
}

static int by_row_then_age(const void *left, const void *right) {
    const blob_entry *a = left, *b = right;
    return a->row != b->row ? (a->row > b->row) - (a->row < b->row) : (a->start > b->start) - (a->start < b->start);
}

static bool arrange_blobs(batch *b) {
    blob_entry *entries = (blob_entry *)b->blob_entries.data;
    size_t count = b->blob_entries.size / sizeof *entries, next = 0;
    if (count) qsort(entries, count, sizeof *entries, by_row_then_age);
    memset(b->has_blob, 0, sizeof b->has_blob);
    b->blob_bytes.size = 0;
    for (uint32_t row = 0; row < b->rows; row++) {
        const blob_entry *latest = NULL;
        while (next < count && entries[next].row == row) latest = &entries[next++];
        if (latest) {
            if (!buffer_append(&b->blob_bytes, b->blob_pool.data + latest->start, latest->size)) return false;
            set_bit(b->has_blob, row);
        }
        b->blob_ends[row + 1] = (int32_t)b->blob_bytes.size;
    }
    return true;
}

typedef struct {
    const char *name;
    const void *data;
    uint64_t size;
} exported_buffer;

/* Lists the batch's Arrow buffers and returns how many they are: at most 32, or 0 if memory ran out. */
EXPORT uint32_t batch_export(batch *b, exported_buffer *out) {
    if (b->failed || !arrange_objects(b) || !arrange_blobs(b)) return 0;
    if (!b->memory.ends.size && !append_word(&b->memory.ends, 0)) return 0;
#define VALUES(name) {#name, b->name, b->rows * sizeof *b->name}
#define ENDS(name) {#name, b->name, (b->rows + 1) * sizeof *b->name}
#define BITS(name) {#name, b->name, (b->rows + 7) / 8}
#define BYTES(name) {#name, b->name.data, b->name.size}
    const exported_buffer buffers[] = {
        VALUES(command),   VALUES(thread),         VALUES(frame),         VALUES(time),       VALUES(handle),
        VALUES(span),      BITS(has_span),         VALUES(result),        BITS(has_result),   VALUES(args),
        BYTES(args_bytes), ENDS(object_ends),      BYTES(object_types),   BYTES(object_handles),
        ENDS(blob_ends),   BITS(has_blob),         BYTES(blob_bytes),     VALUES(stack),      BITS(has_stack),
        ENDS(memory_ends), BYTES(memory.memories), BYTES(memory.offsets), BYTES(memory.ends), BYTES(memory.bytes),
    };
    memcpy(out, buffers, sizeof buffers);
    return COUNT_OF(buffers);
}

/* Roughly how much memory it takes. */
EXPORT uint64_t batch_bytes(const batch *b) { return batch_size(b) + b->rows * (sizeof *b / BATCH_ROWS); }

EXPORT uint32_t batch_running(const batch *b) { return b->running; }
