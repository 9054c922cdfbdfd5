#pragma once

/* Loops with a pointer over an array of the program's. A null one has no elements, whatever its count. */
#define FOR_EACH(element, first, count) \
    for (__auto_type element = (first); element && element < (first) + (count); element++)
