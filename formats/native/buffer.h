/* A growing array of bytes. */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#ifdef __GNUC__
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define UNUSED __attribute__((unused))
#else
#define UNLIKELY(condition) (condition)
#define UNUSED
#endif
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

typedef struct {
    uint8_t *data;
    size_t size, capacity;
} buffer;

static inline uint64_t smaller(uint64_t a, uint64_t b) { return a < b ? a : b; }
static inline uint64_t larger(uint64_t a, uint64_t b) { return a > b ? a : b; }
static inline uint64_t padded(uint64_t size) { return (size + 7) & ~7ull; }

/* Adds `size` undefined bytes and returns them, or NULL if memory has run out. */
static inline void *buffer_extend(buffer *b, size_t size) {
    if (UNLIKELY(b->size + size >= b->capacity)) {
        size_t capacity = larger(b->size + size, b->capacity + b->capacity / 2) + 256;
        uint8_t *data = realloc(b->data, capacity);
        if (!data) return NULL;
        b->data = data;
        b->capacity = capacity;
    }
    b->size += size;
    return b->data + b->size - size;
}

static inline bool buffer_append(buffer *b, const void *bytes, size_t size) {
    void *end = buffer_extend(b, size);
    if (end && size) memcpy(end, bytes, size);
    return end;
}

static inline void buffer_free(buffer *b) {
    free(b->data);
    *b = (buffer){0};
}

/* Empties the buffer. One huge call must not keep its memory for the rest of the run. */
static inline void buffer_clear(buffer *b) {
    if (UNLIKELY(b->capacity > 16 << 20)) buffer_free(b);
    b->size = 0;
}
