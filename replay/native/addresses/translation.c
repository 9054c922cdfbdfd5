#include "addresses/translation.h"

#include <string.h>

#include "addresses/fetched.h"
#include "addresses/ranges.h"

bool is_translating;
uint64_t translation_changes;

void learn_address(const object *owner, uint64_t recorded, uint64_t size, uint64_t real) {
    if (!recorded) return;
    range_add(owner, recorded, size, real);
    translation_changes++;
    if (recorded == real) return;
    is_translating = true;
    guess("device addresses are translated: exactly in arguments, and in push constants, specialization data and "
          "uploaded memory wherever 8 bytes fall inside a live buffer");
}

/* Whether the bytes need no entry of their own. */
static bool differ_only_in_addresses(const char *recorded, const char *real, size_t size) {
    char copy[MAX_FETCHED_BYTES];
    if (size > sizeof copy) return false;
    translate_bytes(memcpy(copy, recorded, size), size);
    return !memcmp(copy, real, size);
}

void learn_fetched(const char *what, const char *recorded, const char *real, size_t size) {
    bool differs = memcmp(recorded, real, size);
    if (!differs && !is_translating) return;
    if (!fetched_add(recorded, real, size) && !differ_only_in_addresses(recorded, real, size))
        return omit("%s differ from the program's, and are too short or plain to be found in its memory", what);
    translation_changes++;
    is_translating = true;
    if (differs) guess("%s are replaced wherever the program's bytes for them are uploaded", what);
}

uint64_t translated_address(uint64_t recorded) {
    range_translate(&recorded);
    return recorded;
}

size_t translate_value(char *data, size_t available) {
    uint64_t address;
    size_t size = fetched_translate(data, available);
    if (size || available < sizeof address) return size;
    memcpy(&address, data, sizeof address);
    if (!range_translate(&address)) return 0;
    memcpy(data, &address, sizeof address);
    return sizeof address;
}

void translate_bytes(char *data, size_t size) {
    for (size_t at = 0; is_translating && at < size;) at += translate_value(data + at, size - at) ?: TRANSLATION_STEP;
}
