/* The tables that the build makes of formats/generate/gfxr_encodings.py, which says what the words mean. */
#pragma once
#include "tables.h"

typedef enum {
    AS_REGULAR,
    AS_ABSENT,
    AS_WIDENED,
    AS_BITFIELDS,
    AS_FOREIGN,
    AS_FOREIGN_CHAIN,
    AS_REPORTED_HANDLE,
    AS_SETTING_VALUES,
    AS_TEMPLATE_DATA
} encoding;

typedef struct {
    encoding encoding;
    const char *detail;
} form;

struct decoder;
struct site;
typedef bool condition(const struct decoder *, const struct site *);

typedef struct {
    form today, older;
    condition *is_ignored;
} member_form;

/* By STRUCT_* and CMD_*, then by member. NULL where every member is regular. */
extern const member_form *const struct_forms[], *const command_forms[];

typedef struct {
    int16_t command; /* CMD_*, or -1 if the registry lacks it */
    const char *name;
} call_id;
extern const call_id call_ids[];
extern const uint32_t first_call_id, call_id_count;

typedef struct {
    int32_t reported, object_type;
} reported_type;
extern const reported_type reported_types[];
extern const uint32_t reported_type_count;
