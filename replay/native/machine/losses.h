/* Which of the versions, extensions and features that the program asked for are lost on this machine.
 * What the program never asked for is not lost: using it was invalid, and is replayed as it is. */
#pragma once
#include "machine/needs.h"

/* Its ABILITY_*, or END if the registry lacks the name. */
int ability_named(const char *name);

void ask_for(int ability);
void set_kept(int ability, bool is_kept);
bool is_kept(int ability);
bool is_lost(int ability);
#define LOST(name) is_lost(ABILITY_##name)

/* The lost ability through which the program met a need that is not met here, or NULL. */
const ability *lacking(need);

/* Whether anything that is not dispensable is lost; and whether anything at all is. */
bool has_losses_that_matter(void);
bool has_losses(void);
