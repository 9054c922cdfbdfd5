/* Descriptors and shader group handles: bytes that the program fetched from its driver, and those of this one. */
#pragma once
#include <stdbool.h>
#include <stddef.h>

enum { MAX_FETCHED_BYTES = 1024 };

/* Returns false if the recorded bytes are too plain to be told from other data. */
bool fetched_add(const char *recorded, const char *real, size_t size);

/* If fetched bytes start at `data`, replaces them and returns their size. Otherwise returns 0. */
size_t fetched_translate(char *data, size_t available);

/* The size of the longest. */
size_t fetched_longest(void);
