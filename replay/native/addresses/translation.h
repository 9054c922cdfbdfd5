/* Replaces the program's device addresses and fetched bytes by those of this run, where they could not be pinned. */
#pragma once
#include "calls/call.h"

/* From the first address or fetched value that differs from the program's. */
extern bool is_translating;
/* Counts the times that the answer for some value may have changed. */
extern uint64_t translation_changes;

/* Data holds addresses at multiples of this. */
enum { TRANSLATION_STEP = 4 };

void learn_address(const object *owner, uint64_t recorded, uint64_t size, uint64_t real);
/* `what` is plural, such as "descriptors". */
void learn_fetched(const char *what, const char *recorded, const char *real, size_t size);

/* An address that lies in no live buffer stays as it is. */
uint64_t translated_address(uint64_t recorded);

/* Translates the one value that starts at `data`, if any does, and returns its size or 0. */
size_t translate_value(char *data, size_t available);
void translate_bytes(char *data, size_t size);
