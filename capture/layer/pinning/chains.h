/* Changing a struct of the program's, or one in its pNext chain, without writing to the program's memory. */
#pragma once
#include "call.h"

/* A copy of a struct and of its chain, in one block to be freed. From the first struct that the registry lacks, the
 * chain is still the program's. NULL if memory has run out. */
void *copy_with_chain(const void *head);

/* The struct of this type in the chain of such a copy, or NULL if there is none that may be changed. */
void *find_editable(void *copy, int32_t stype);
#define EDITABLE(type, copy) ((type *)find_editable(copy, vkt_structs[STRUCT_##type].stype))
