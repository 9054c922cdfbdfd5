#include "fitting/shaders.h"

#include "fitting/formats.h"
#include "fitting/values.h"

/* From the SPIR-V specification. */
enum {
    MAGIC = 0x07230203, HEADER_WORDS = 5,
    OP_CAPABILITY = 17, OP_TYPE_IMAGE = 25, OP_FUNCTION = 54, OP_DECORATE = 71,
    DECORATION_BUILT_IN = 11, BUILT_IN_DRAW_INDEX = 4426,
    IMAGE_MULTISAMPLED_WORD = 6
};

static bool reads_draw_index, splits_draws;

static void check_draw_index(call *c) {
    if (reads_draw_index && splits_draws)
        cannot(c, "the device lacks multi-draw, and the trace's shaders read the index of the draw");
}

void notice_split_draw(call *c) {
    splits_draws = true;
    check_draw_index(c);
}

static void check_capability(call *c, uint32_t number) {
    const named_value *capability = value_in(&values_capabilities, number);
    const ability *lost = capability ? lacking(capability->need) : NULL;
    if (lost) cannot(c, "the device lacks %s, for shaders with the capability %s", lost->name, capability->name);
}

static void check_instruction(call *c, uint32_t opcode, const uint32_t *words, uint32_t length) {
    if (opcode == OP_CAPABILITY && length > 1) check_capability(c, words[1]);
    if (opcode == OP_TYPE_IMAGE && length > IMAGE_MULTISAMPLED_WORD && words[IMAGE_MULTISAMPLED_WORD])
        notice_shader_reading_samples(c);
    if (opcode == OP_DECORATE && length > 3 && words[2] == DECORATION_BUILT_IN && words[3] == BUILT_IN_DRAW_INDEX) {
        reads_draw_index = true;
        check_draw_index(c);
    }
}

void check_shader(call *c, const uint32_t *code, size_t size) {
    size_t count = code ? size / sizeof *code : 0;
    if (count < HEADER_WORDS || code[0] != MAGIC) return;
    /* All declarations come before the first function. */
    for (size_t at = HEADER_WORDS, length; at < count; at += length) {
        uint32_t opcode = code[at] & 0xFFFF;
        length = code[at] >> 16;
        if (opcode == OP_FUNCTION || !length || length > count - at) return;
        check_instruction(c, opcode, code + at, length);
    }
}
