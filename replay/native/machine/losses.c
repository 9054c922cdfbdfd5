#include "machine/losses.h"

#include <stdlib.h>
#include <string.h>

static bool asked[ABILITY_COUNT], kept[ABILITY_COUNT];

static int compare_name(const void *name, const void *entry) { return strcmp(name, ((const ability *)entry)->name); }

int ability_named(const char *name) {
    const ability *found = bsearch(name, abilities, ABILITY_COUNT, sizeof *abilities, compare_name);
    return found ? found - abilities : END;
}

void ask_for(int id) {
    if (id != END) asked[id] = true;
}

void set_kept(int id, bool is_kept) {
    if (id != END) kept[id] = is_kept;
}

bool is_kept(int id) { return id != END && kept[id]; }
bool is_lost(int id) { return asked[id] && !kept[id]; }

/* What the user should hear of: an extension or a feature says more than a version. */
static int weight(const ability *lost) { return !lost ? 0 : lost->version ? 1 : lost->is_dispensable ? 2 : 3; }

const ability *lacking(need word) {
    const ability *cause = NULL;
    while (word) {
        bool all_asked = true, all_kept = true;
        const ability *lost = NULL;
        for (; *word >= 0; word++) {
            all_asked &= asked[*word], all_kept &= kept[*word];
            if (is_lost(*word) && weight(&abilities[*word]) > weight(lost)) lost = &abilities[*word];
        }
        if (all_kept) return NULL;
        if (all_asked && weight(lost) > weight(cause)) cause = lost;
        word = *word == OR ? word + 1 : NULL;
    }
    return cause;
}

static bool any_lost(bool counts_dispensable) {
    for (int id = 0; id < ABILITY_COUNT; id++)
        if (is_lost(id) && (counts_dispensable || !abilities[id].is_dispensable)) return true;
    return false;
}

bool has_losses_that_matter(void) { return any_lost(false); }
bool has_losses(void) { return any_lost(true); }
