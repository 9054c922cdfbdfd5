#include "base/batch.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/arena.h"
#include "base/report.h"
#include "tables.h"

enum {
    COMMAND_IDS, COMMANDS, FRAMES, SPAN_VALIDITY, SPANS, RESULT_VALIDITY, RESULTS, HANDLES,
    OBJECT_OFFSETS, OBJECT_HANDLES, BLOB_OFFSETS, BLOB_DATA,
    WRITE_OFFSETS, WRITE_MEMORIES, WRITE_STARTS, WRITE_DATA_OFFSETS, WRITE_DATA,
    ARGS_VIEWS, ARGS_DATA /* and as many more as the views need */
};

typedef struct {
    uint32_t size;
    char prefix[4];
    uint32_t buffer, offset;
} binary_view;
enum { INLINE_VIEW_BYTES = 12 };

static bool read_all(int fd, void *data, uint64_t size) {
    for (char *at = data; size;) {
        ssize_t got = read(fd, at, size);
        if (got < 0 && errno == EINTR) continue;
        if (got <= 0) return false;
        at += got, size -= got;
    }
    return true;
}

static uint64_t padded(uint64_t size) { return (size + 7) & ~7ull; }

static const char *mapped(tray *from, uint64_t size) {
    if (size <= from->size) return from->data;
    if (from->size) munmap(from->data, from->size);
    from->data = mmap(NULL, from->size = size, PROT_READ, MAP_SHARED, from->fd, 0);
    if (from->data == MAP_FAILED) unable("there is not enough memory for a batch of calls");
    return from->data;
}

bool batch_read(batch *into, int fd, tray *from) {
    if (!read_all(fd, into, 4 * sizeof(uint32_t)) || into->buffer_count < ARGS_DATA) return false;
    into->buffers = reallocate(into->buffers, into->buffer_count * sizeof(bytes));
    uint64_t total = 0;
    for (bytes *buffer = into->buffers; buffer < into->buffers + into->buffer_count; buffer++) {
        if (!read_all(fd, &buffer->size, sizeof buffer->size)) return false;
        total += padded(buffer->size);
    }
    const char *at = mapped(from, total);
    for (bytes *buffer = into->buffers; buffer < into->buffers + into->buffer_count; buffer++) {
        buffer->data = at;
        at += padded(buffer->size);
    }
    return true;
}

static inline const void *elements(const batch *from, uint64_t buffer, uint64_t first, uint64_t count, uint64_t size) {
    uint64_t available = buffer < from->buffer_count ? from->buffers[buffer].size / size : 0;
    if (buffer >= from->buffer_count || first > available || count > available - first)
        refuse("its row points outside its batch");
    return from->buffers[buffer].data + first * size;
}
#define SLICE(type, buffer, first, count) ((const type *)elements(from, buffer, first, count, sizeof(type)))
#define VALUE(type, buffer, index) (*SLICE(type, buffer, index, 1))

static inline bool is_valid(const batch *from, int validity, uint32_t index) {
    return !from->buffers[validity].size || VALUE(uint8_t, validity, index / 8) >> index % 8 & 1;
}

static inline bytes between(const batch *from, uint64_t buffer, uint64_t start, uint64_t end) {
    return (bytes){SLICE(char, buffer, start, end - start), end - start};
}

static bytes args_of(const batch *from, uint32_t index) {
    const binary_view *view = SLICE(binary_view, ARGS_VIEWS, index, 1);
    if (view->size <= INLINE_VIEW_BYTES) return (bytes){(const char *)view + sizeof view->size, view->size};
    return between(from, (uint64_t)ARGS_DATA + view->buffer, view->offset, (uint64_t)view->offset + view->size);
}

void batch_row(const batch *from, uint32_t index, row *into) {
    const uint32_t *objects = SLICE(uint32_t, OBJECT_OFFSETS, index, 2),
                   *blob = SLICE(uint32_t, BLOB_OFFSETS, index, 2), *writes = SLICE(uint32_t, WRITE_OFFSETS, index, 2);
    uint32_t object_count = objects[1] - objects[0];
    uint16_t command = VALUE(uint16_t, COMMAND_IDS, VALUE(uint16_t, COMMANDS, index));
    *into = (row){
        .number = from->first_call + index,
        .frame = VALUE(uint32_t, FRAMES, index),
        .span = is_valid(from, SPAN_VALIDITY, index) ? VALUE(uint32_t, SPANS, index) : NEVER_RETURNED,
        .command = command < VKT_COMMAND_COUNT ? command : -1,
        .result = is_valid(from, RESULT_VALIDITY, index) ? VALUE(int32_t, RESULTS, index) : VK_SUCCESS,
        .handle = VALUE(uint64_t, HANDLES, index),
        .object_count = object_count,
        .objects = SLICE(uint64_t, OBJECT_HANDLES, objects[0], object_count),
        .args = args_of(from, index),
        .blob = between(from, BLOB_DATA, blob[0], blob[1]),
        .first_write = writes[0],
        .write_count = writes[1] - writes[0],
    };
}

memory_write batch_write(const batch *from, uint32_t index) {
    const uint64_t *ends = SLICE(uint64_t, WRITE_DATA_OFFSETS, index, 2);
    return (memory_write){VALUE(uint64_t, WRITE_MEMORIES, index), VALUE(uint64_t, WRITE_STARTS, index),
                          between(from, WRITE_DATA, ends[0], ends[1])};
}
