#include "machine/extensions.h"

#include <string.h>

#include "machine/losses.h"

static uint32_t raised_version;

static void keep_versions_up_to(uint32_t version) {
    for (int id = 0; id < ABILITY_COUNT; id++)
        if (abilities[id].version && abilities[id].version <= MIN(version, gpu.properties.apiVersion))
            set_kept(id, true);
}

uint32_t fit_version(uint32_t asked) {
    /* A program may name a higher version than its own device had. */
    uint32_t had = gpu.is_other ? asked : MIN(asked, gpu.properties.apiVersion);
    for (int id = 0; id < ABILITY_COUNT; id++)
        if (abilities[id].version && abilities[id].version <= had) ask_for(id);
    keep_versions_up_to(asked);
    return MAX(asked, raised_version);
}

/* An offered extension that this one was promoted to or from, or END. */
static int twin_of(int id, const extension_list *offered) {
    for (int other = 0; other < ABILITY_COUNT; other++)
        if ((abilities[id].successor == other || abilities[other].successor == id) &&
            has_extension(offered, abilities[other].name))
            return other;
    return END;
}

static void use_core_version_for(int id) {
    int successor = abilities[id].successor;
    uint32_t version = successor == END ? 0 : abilities[successor].version;
    if (!version || is_kept(successor) || version > MIN(gpu.properties.apiVersion, gpu.loader_version)) return;
    raised_version = MAX(raised_version, version);
    keep_versions_up_to(version);
}

static bool is_listed(const char *const *names, uint32_t count, const char *wanted) {
    EACH(name, names, count)
        if (!strcmp(*name, wanted)) return true;
    return false;
}

/* Returns how many are left. */
static uint32_t drop_dependents(const char **names, uint32_t count) {
    for (uint32_t i = 0; i < count;) {
        int id = ability_named(names[i]);
        if (id == END || !lacking(abilities[id].depends)) {
            i++;
            continue;
        }
        set_kept(id, false);
        names[i] = names[--count];
        i = 0; /* an earlier one may depend on this one */
    }
    return count;
}

void fit_extensions(arena *room, const char *const **names, uint32_t *count, const extension_list *offered) {
    const char **chosen = arena_take(room, MIN(*count, offered->count) * sizeof *chosen);
    uint32_t chosen_count = 0;
    EACH(name, *names, *count) {
        int id = ability_named(*name);
        ask_for(id);
        const char *choice = has_extension(offered, *name) ? *name : NULL;
        if (!choice && id != END) {
            use_core_version_for(id);
            if ((id = twin_of(id, offered)) != END) choice = abilities[id].name;
        }
        if (!choice || is_listed(chosen, chosen_count, choice)) continue;
        chosen[chosen_count++] = choice;
        set_kept(id, true);
    }
    *names = chosen;
    *count = drop_dependents(chosen, chosen_count);
}
