#include "base/arena.h"

#include <stdlib.h>
#include <string.h>

#include "base/report.h"

/* AddressSanitizer sees an overrun only if each piece is an allocation of its own. */
#ifdef __SANITIZE_ADDRESS__
enum { POOLED = 0 };
#else
enum { POOLED = 1 };
#endif

struct block {
    struct block *next;
    _Alignas(16) char data[];
};

static void *obtained(void *memory, size_t size) {
    if (!memory) unable("there is not enough memory for %zu more bytes", size);
    return memory;
}

void *allocate(size_t size) { return obtained(calloc(1, size ? size : 1), size); }
void *reallocate(void *old, size_t size) { return obtained(realloc(old, size ? size : 1), size); }

void *arena_take(arena *from, size_t size) {
    size = (size + 7) & ~(size_t)7;
    if (POOLED && size < sizeof from->first - from->used) {
        from->used += size;
        return from->first + from->used - size;
    }
    struct block *block = reallocate(NULL, sizeof *block + size);
    block->next = from->blocks;
    from->blocks = block;
    return block->data;
}

void *arena_zeroed(arena *from, size_t size) { return memset(arena_take(from, size), 0, size); }

void arena_clear(arena *all) {
    for (struct block *block; (block = all->blocks); free(block)) all->blocks = block->next;
    all->used = 0;
}
