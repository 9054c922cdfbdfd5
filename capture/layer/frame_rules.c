/* The section's layout is in the Linux Standard Base, "Exception Frames"; its instructions are in DWARF 5, 6.4. */
#include "frame_rules.h"

#include "buffer.h"

enum { REGISTER_FP = 6, REGISTER_SP = 7, REGISTER_RETURN = 16, MAX_REMEMBERED = 8 };
enum { EXPRESSION_DEREF = 0x06, EXPRESSION_FROM_FP = 0x70 + REGISTER_FP };

/* Pointer encodings. */
enum { PLAIN = 0x00, UNSIGNED_4 = 0x03, SIGNED_4 = 0x0b, FROM_HERE = 0x10, FROM_INDEX = 0x30 };

typedef enum {
    NOP,
    ADVANCE_1 = 0x02,
    ADVANCE_2,
    ADVANCE_4,
    OFFSET_EXTENDED,
    RESTORE_EXTENDED,
    UNDEFINED,
    SAME_VALUE,
    IN_REGISTER,
    REMEMBER_STATE,
    RESTORE_STATE,
    DEFINE_CFA,
    DEFINE_CFA_REGISTER,
    DEFINE_CFA_OFFSET,
    DEFINE_CFA_EXPRESSION,
    EXPRESSION,
    OFFSET_EXTENDED_SIGNED,
    DEFINE_CFA_SIGNED,
    DEFINE_CFA_OFFSET_SIGNED,
    ARGUMENTS_SIZE = 0x2e,
    /* These have an operand in their low six bits. */
    ADVANCE = 0x40,
    OFFSET = 0x80,
    RESTORE = 0xc0,
} instruction;

/* Past its end, it gives zeros and has failed. */
typedef struct {
    uintptr_t at, end;
    bool failed;
} cursor;

static cursor cursor_at(const module *m, uintptr_t at) { return (cursor){at, at + module_room_at(m, at), false}; }

static cursor take_bytes(cursor *c, uint64_t size) {
    if ((c->failed |= size > c->end - c->at)) return (cursor){.failed = true};
    c->at += size;
    return (cursor){c->at - size, c->at, false};
}

static uint64_t take(cursor *c, int size) {
    uint64_t value = 0;
    cursor bytes = take_bytes(c, size);
    if (!bytes.failed) memcpy(&value, (const void *)bytes.at, size);
    return value;
}

static int64_t take_leb128(cursor *c, bool is_signed) {
    uint64_t value = 0;
    for (int shift = 7; shift < 64; shift += 7) {
        uint64_t byte = take(c, 1);
        value |= (byte & 0x7f) << (shift - 7);
        if (byte < 0x80) return (int64_t)(is_signed && byte & 0x40 ? value | UINT64_MAX << shift : value);
    }
    c->failed = true;
    return 0;
}

static uint64_t take_unsigned(cursor *c) { return take_leb128(c, false); }
static uint64_t take_signed(cursor *c) { return take_leb128(c, true); }

static uint64_t take_encoded(cursor *c, uint8_t encoding) {
    uint64_t base = (encoding & 0x70) == FROM_HERE ? c->at : 0;
    switch (encoding & 0x0f) {
    case UNSIGNED_4: return base + take(c, 4);
    case SIGNED_4: return base + (int32_t)take(c, 4);
    case PLAIN:
    case UNSIGNED_4 + 1: /* the same in eight bytes */
    case SIGNED_4 + 1: return base + take(c, 8);
    default: return c->failed = true;
    }
}

/* The address of the last frame description (FDE) that starts at or before this address, or 0. */
static uintptr_t find_description(const module *m, uintptr_t address) {
    cursor index = cursor_at(m, m->frame_index);
    uint8_t version = take(&index, 1), section_encoding = take(&index, 1), count_encoding = take(&index, 1);
    if (version != 1 || take(&index, 1) != (FROM_INDEX | SIGNED_4)) return 0;
    take_encoded(&index, section_encoding);
    uint64_t low = 0, high = (uint32_t)take_encoded(&index, count_encoding);
    const struct {
        int32_t start, description;
    } *entries = (const void *)take_bytes(&index, high * sizeof *entries).at;
    if (index.failed) return 0;
    while (low < high) {
        uint64_t middle = (low + high) / 2;
        if (m->frame_index + entries[middle].start <= address) low = middle + 1;
        else high = middle;
    }
    return low ? m->frame_index + entries[low - 1].description : 0;
}

static cursor entry_at(const module *m, uintptr_t address) {
    cursor section = cursor_at(m, address);
    return take_bytes(&section, take(&section, 4));
}

/* What many descriptions have in common (a CIE). */
typedef struct {
    uint64_t code_factor, data_factor;
    uint8_t address_encoding;
    bool has_extra_data;
    cursor instructions;
} common_entry;

static common_entry read_common_entry(cursor c) {
    common_entry common = {.instructions.failed = true};
    if (take(&c, 4) || !take(&c, 1)) return common;
    cursor letters = c;
    while (take(&c, 1)) continue;
    common.code_factor = take_unsigned(&c);
    common.data_factor = take_signed(&c);
    if (take(&c, 1) != REGISTER_RETURN) return common;
    cursor extra = {0};
    for (char letter; (letter = (char)take(&letters, 1));) {
        switch (letter) {
        case 'z': common.has_extra_data = true, extra = take_bytes(&c, take_unsigned(&c)); break;
        case 'R': common.address_encoding = take(&extra, 1); break;
        case 'P': take_encoded(&extra, take(&extra, 1)); break;
        case 'L': take(&extra, 1); break;
        default: return common; /* as for 'S', the frame of a signal, beyond which may lie another stack */
        }
    }
    if (!extra.failed) common.instructions = c;
    return common;
}

/* One row of the table that the instructions describe, for the three registers that matter. */
typedef struct {
    frame_rule rule;
    bool returns; /* the return address lies just below the CFA */
} row;

typedef struct {
    const common_entry *common;
    uintptr_t address;
    row now, initial, remembered[MAX_REMEMBERED];
    int depth;
} machine;

static void define_cfa(machine *m, cfa_source source, int64_t offset) {
    m->now.rule.cfa = offset == (int32_t)offset ? source : CFA_UNKNOWN;
    m->now.rule.cfa_offset = (int32_t)offset;
}

static cfa_source from_register(uint64_t number) {
    return number == REGISTER_SP ? CFA_FROM_SP : number == REGISTER_FP ? CFA_FROM_FP : CFA_UNKNOWN;
}

static void define_register(machine *m, uint64_t number, fp_source source, int64_t offset) {
    if (number == REGISTER_RETURN) m->now.returns = source == FP_SAVED_NEAR_CFA && offset == -8;
    if (number == REGISTER_SP) m->now.returns = false; /* the function changes stacks */
    if (number != REGISTER_FP) return;
    m->now.rule.fp = offset == (int16_t)offset ? source : FP_UNKNOWN;
    m->now.rule.fp_offset = (int16_t)offset;
}

static void restore_register(machine *m, uint64_t number) {
    if (number == REGISTER_RETURN) m->now.returns = m->initial.returns;
    if (number == REGISTER_FP) define_register(m, number, m->initial.rule.fp, m->initial.rule.fp_offset);
}

/* Compilers write one kind of expression: an offset from the frame pointer, to be read or not. */
static bool take_expression(cursor *c, bool is_read, int64_t *offset) {
    cursor e = take_bytes(c, take_unsigned(c));
    if (take(&e, 1) != EXPRESSION_FROM_FP) return false;
    *offset = (int64_t)take_signed(&e);
    return (!is_read || take(&e, 1) == EXPRESSION_DEREF) && !e.failed && e.at == e.end;
}

static bool starts_with_register(instruction code) {
    return (code >= OFFSET_EXTENDED && code <= IN_REGISTER) || code == DEFINE_CFA || code == DEFINE_CFA_REGISTER ||
           (code >= EXPRESSION && code <= DEFINE_CFA_SIGNED);
}

/* False for an instruction that is not understood. */
static bool execute(machine *m, cursor *c) {
    uint8_t byte = take(c, 1);
    instruction code = byte >= ADVANCE ? byte & 0xc0 : byte;
    uint64_t operand = starts_with_register(code) ? take_unsigned(c) : byte & 0x3f, factor = m->common->data_factor;
    int64_t offset = 0;
    bool is_understood;
    switch (code) {
    case NOP: break;
    case ARGUMENTS_SIZE: take_unsigned(c); break;
    case ADVANCE: m->address += operand * m->common->code_factor; break;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4: m->address += take(c, 1 << (code - ADVANCE_1)) * m->common->code_factor; break;
    case OFFSET:
    case OFFSET_EXTENDED: define_register(m, operand, FP_SAVED_NEAR_CFA, take_unsigned(c) * factor); break;
    case OFFSET_EXTENDED_SIGNED: define_register(m, operand, FP_SAVED_NEAR_CFA, take_signed(c) * factor); break;
    case RESTORE:
    case RESTORE_EXTENDED: restore_register(m, operand); break;
    case SAME_VALUE: define_register(m, operand, FP_UNCHANGED, 0); break;
    case UNDEFINED: define_register(m, operand, FP_UNKNOWN, 0); break;
    case IN_REGISTER: take_unsigned(c), define_register(m, operand, FP_UNKNOWN, 0); break;
    case EXPRESSION:
        is_understood = take_expression(c, false, &offset);
        define_register(m, operand, is_understood ? FP_SAVED_NEAR_FP : FP_UNKNOWN, offset);
        break;
    case DEFINE_CFA: define_cfa(m, from_register(operand), take_unsigned(c)); break;
    case DEFINE_CFA_SIGNED: define_cfa(m, from_register(operand), take_signed(c) * factor); break;
    case DEFINE_CFA_REGISTER: m->now.rule.cfa = from_register(operand); break;
    case DEFINE_CFA_OFFSET: define_cfa(m, m->now.rule.cfa, take_unsigned(c)); break;
    case DEFINE_CFA_OFFSET_SIGNED: define_cfa(m, m->now.rule.cfa, take_signed(c) * factor); break;
    case DEFINE_CFA_EXPRESSION:
        is_understood = take_expression(c, true, &offset);
        define_cfa(m, is_understood ? CFA_SAVED_NEAR_FP : CFA_UNKNOWN, offset);
        break;
    case REMEMBER_STATE:
        if (m->depth == MAX_REMEMBERED) return false;
        m->remembered[m->depth++] = m->now;
        break;
    case RESTORE_STATE:
        if (!m->depth) return false;
        m->now = m->remembered[--m->depth];
        break;
    default: return false;
    }
    return true;
}

static bool run(machine *m, cursor instructions, uintptr_t until) {
    while (!instructions.failed && instructions.at < instructions.end && m->address <= until)
        if (!execute(m, &instructions)) return false;
    return !instructions.failed;
}

static frame_rule by_frame_pointer(cfa_source source) {
    return (frame_rule){.cfa = source, .cfa_offset = 2 * sizeof(void *), .fp = FP_SAVED_NEAR_FP};
}

frame_rule frame_rule_at(const module *in, uintptr_t address) {
#ifdef __aarch64__
    /* Here compilers keep frame pointers even when they optimize, and the frames form a simple list. */
    return by_frame_pointer(CFA_FROM_FP);
#endif
    const frame_rule end_of_stack = {.cfa = CFA_UNKNOWN};
    cursor description = entry_at(in, find_description(in, address));
    uintptr_t first_field = description.at;
    common_entry common = read_common_entry(entry_at(in, first_field - take(&description, 4)));
    machine m = {.common = &common, .address = take_encoded(&description, common.address_encoding)};
    uint64_t code_size = take_encoded(&description, common.address_encoding & 0x0f);
    if (common.has_extra_data) take_bytes(&description, take_unsigned(&description));
    if (address - m.address >= code_size) return by_frame_pointer(CFA_GUESSED);
    if (!run(&m, common.instructions, address)) return end_of_stack;
    m.initial = m.now;
    return run(&m, description, address) && m.now.returns ? m.now.rule : end_of_stack;
}
