/* How to get from a function's frame to its caller's, by the .eh_frame section that x86-64 compilers always write.
 *
 * libgcc's unwinder is too slow for every call, and follows a bad return address into a crash. Linking libunwind would
 * replace the functions that the program's own exceptions use. */
#pragma once
#include "modules.h"

/* The CFA is the caller's stack pointer. The return address lies just below it. */
typedef enum {
    CFA_UNKNOWN, /* the stack ends here */
    CFA_FROM_SP,
    CFA_FROM_FP,
    CFA_SAVED_NEAR_FP, /* in a function that has realigned its stack */
    CFA_GUESSED,       /* from the frame pointer of a function that has no rules, and so may have no frame pointer */
} cfa_source;

/* Where the caller's frame pointer is. */
typedef enum { FP_UNCHANGED, FP_SAVED_NEAR_CFA, FP_SAVED_NEAR_FP, FP_UNKNOWN } fp_source;

typedef struct {
    int32_t cfa_offset;
    int16_t fp_offset;
    uint8_t cfa, fp;
} frame_rule;

/* The rule for the instruction at this address. One that is damaged or unusual ends the stack. */
frame_rule frame_rule_at(const module *m, uintptr_t address);
