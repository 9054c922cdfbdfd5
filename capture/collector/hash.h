#pragma once
#include <stdint.h>

/* No multiplication waits for another, so the processor does several at a time. */
static inline uint32_t hash_of_words(const uint64_t *words, uint32_t count) {
    const uint64_t odd = 0x9E3779B97F4A7C15;
    uint64_t hash = count;
    for (uint32_t i = 0; i < count; i++) hash = (hash << 23 | hash >> 41) + words[i] * odd;
    return (hash ^ hash >> 32) * odd >> 32;
}
