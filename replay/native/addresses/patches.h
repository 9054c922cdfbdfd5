/* The places in mapped memory where replay stored a translated value.
 *
 * A trace holds only the bytes that changed. So a write may cover a part of an address, whose other bytes must be
 * the program's again before it can be translated. And when a new buffer gets a dead one's address, the program's
 * pointer to it is no change at all, although it needs another translation. */
#pragma once
#include "base/batch.h"

typedef struct patches patches;
typedef void store_function(void *owner, uint64_t offset, bytes data);

/* For an allocation that stays mapped at `mapping` until `*is_gone`. All writes go through `store`. */
patches *patches_new(const char *mapping, uint64_t size, const bool *is_gone, store_function *store, void *owner);
void patches_free(patches *all);

/* Translates and stores what the program wrote, which must lie inside the allocation. */
void patches_write(patches *all, uint64_t offset, bytes data);

/* Before the device reads memory: stores again the values of all allocations whose translation has changed. */
void patches_refresh(void);
