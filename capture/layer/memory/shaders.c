/* Whether any of a device's shaders can store to a buffer or an image, through a descriptor or through an address.
 * Until one can, storage descriptors and device addresses cost nothing. */
#include "pipelines.h"
#include "resources.h"

/* From the SPIR-V specification. */
enum { MAGIC = 0x07230203, HEADER_WORDS = 5, BOUND_WORD = 3, LARGEST_BOUND = 1 << 22 };
enum { CLASS_UNIFORM = 2, CLASS_IMAGE = 11, CLASS_STORAGE_BUFFER = 12, CLASS_PHYSICAL_STORAGE_BUFFER = 5349 };
enum {
    OP_UNDEF = 1, OP_EXT_INST = 12, OP_TYPE_POINTER = 32, OP_CONSTANT_NULL = 46, OP_FUNCTION = 54,
    OP_FUNCTION_PARAMETER = 55, OP_FUNCTION_CALL = 57, OP_VARIABLE = 59, OP_IMAGE_TEXEL_POINTER = 60, OP_LOAD = 61,
    OP_STORE = 62, OP_COPY_MEMORY = 63, OP_COPY_MEMORY_SIZED = 64, OP_ACCESS_CHAIN = 65, OP_IN_BOUNDS_ACCESS_CHAIN = 66,
    OP_PTR_ACCESS_CHAIN = 67, OP_IN_BOUNDS_PTR_ACCESS_CHAIN = 70, OP_COMPOSITE_EXTRACT = 81, OP_COPY_OBJECT = 83,
    OP_IMAGE_WRITE = 99, OP_CONVERT_U_TO_PTR = 120, OP_BITCAST = 124, OP_SELECT = 169, OP_ATOMIC_STORE = 228,
    OP_ATOMIC_EXCHANGE = 229, OP_ATOMIC_XOR = 242, OP_PHI = 245, OP_FIRST_OF_EXTENSIONS = 4096,
    OP_TYPE_UNTYPED_POINTER = 4417, OP_UNTYPED_VARIABLE = 4418, OP_UNTYPED_ACCESS_CHAIN = 4419,
    OP_UNTYPED_IN_BOUNDS_ACCESS_CHAIN = 4420, OP_UNTYPED_PTR_ACCESS_CHAIN = 4423,
    OP_UNTYPED_IN_BOUNDS_PTR_ACCESS_CHAIN = 4424, OP_RAW_ACCESS_CHAIN = 5398,
};
enum { GLSL_MODF = 35, GLSL_FREXP = 51 };

/* What is known of each id: the ways in which a store through it, or through a pointer of its type, would write. */
enum { BOTH_WAYS = 1 << BY_DESCRIPTOR | 1 << BY_ADDRESS, IS_POINTER = 0x80 };

typedef struct {
    uint8_t *ids;
    uint32_t bound;
    bool in_functions;
} module;

static uint8_t known_of(const module *m, uint32_t id) { return id < m->bound ? m->ids[id] : 0; }

static uint8_t ways_of_class(uint32_t storage_class) {
    if (storage_class == CLASS_PHYSICAL_STORAGE_BUFFER) return 1 << BY_ADDRESS;
    bool is_bound =
        storage_class == CLASS_UNIFORM || storage_class == CLASS_IMAGE || storage_class == CLASS_STORAGE_BUFFER;
    return is_bound ? 1 << BY_DESCRIPTOR : 0;
}

/* A pointer that came from an instruction which is not known here may lead anywhere. */
static uint32_t store_through(const module *m, uint32_t id) {
    return known_of(m, id) & IS_POINTER ? known_of(m, id) & BOTH_WAYS : BOTH_WAYS;
}

static bool may_make_pointer(uint32_t opcode) {
    switch (opcode) {
    case OP_UNDEF: case OP_CONSTANT_NULL: case OP_FUNCTION_PARAMETER: case OP_FUNCTION_CALL: case OP_VARIABLE:
    case OP_IMAGE_TEXEL_POINTER: case OP_LOAD: case OP_ACCESS_CHAIN: case OP_IN_BOUNDS_ACCESS_CHAIN:
    case OP_PTR_ACCESS_CHAIN: case OP_IN_BOUNDS_PTR_ACCESS_CHAIN: case OP_COMPOSITE_EXTRACT: case OP_COPY_OBJECT:
    case OP_CONVERT_U_TO_PTR: case OP_BITCAST: case OP_SELECT: case OP_PHI: case OP_UNTYPED_VARIABLE:
    case OP_UNTYPED_ACCESS_CHAIN: case OP_UNTYPED_IN_BOUNDS_ACCESS_CHAIN: case OP_UNTYPED_PTR_ACCESS_CHAIN:
    case OP_UNTYPED_IN_BOUNDS_PTR_ACCESS_CHAIN: case OP_RAW_ACCESS_CHAIN: return true;
    default: return false;
    }
}

/* An extension's instruction counts as storing through every pointer that it is given. If it makes one instead, its
 * first word is that pointer's type, which counts just the same. */
static uint32_t ways_of_extension(const module *m, const uint32_t *words, uint32_t count) {
    uint32_t ways = 0;
    for (uint32_t i = 1; m->in_functions && i < count; i++) ways |= known_of(m, words[i]) & BOTH_WAYS;
    return ways;
}

static uint32_t ways_of_instruction(module *m, const uint32_t *words, uint32_t count) {
    uint32_t opcode = words[0] & 0xffff;
    m->in_functions |= opcode == OP_FUNCTION;
    if (count < 3) return ways_of_extension(m, words, opcode >= OP_FIRST_OF_EXTENSIONS ? count : 0);
    if (opcode == OP_TYPE_POINTER || opcode == OP_TYPE_UNTYPED_POINTER) {
        if (words[1] < m->bound) m->ids[words[1]] = IS_POINTER | ways_of_class(words[2]);
        return 0;
    }
    if (may_make_pointer(opcode)) {
        if (words[2] < m->bound) m->ids[words[2]] = known_of(m, words[1]);
        return 0;
    }
    if (opcode == OP_STORE || opcode == OP_COPY_MEMORY || opcode == OP_COPY_MEMORY_SIZED || opcode == OP_ATOMIC_STORE)
        return store_through(m, words[1]);
    if (opcode >= OP_ATOMIC_EXCHANGE && opcode <= OP_ATOMIC_XOR && count > 3) return store_through(m, words[3]);
    if (opcode == OP_IMAGE_WRITE) return 1 << BY_DESCRIPTOR;
    if (opcode == OP_EXT_INST && count == 7 && (words[4] == GLSL_MODF || words[4] == GLSL_FREXP))
        return known_of(m, words[6]) & BOTH_WAYS;
    return opcode >= OP_FIRST_OF_EXTENSIONS ? ways_of_extension(m, words, count) : 0;
}

/* Code that cannot be read may do anything. */
static uint32_t ways_of_code(const uint32_t *code, uint64_t size) {
    uint64_t total = size / sizeof *code;
    if (!code || total < HEADER_WORDS || code[0] != MAGIC || code[BOUND_WORD] > LARGEST_BOUND) return BOTH_WAYS;
    module m = {calloc(code[BOUND_WORD] + 1, 1), code[BOUND_WORD], false};
    uint32_t ways = m.ids ? 0 : BOTH_WAYS;
    for (uint64_t at = HEADER_WORDS, count; at < total && ways != BOTH_WAYS; at += count) {
        count = code[at] >> 16;
        ways |= count && count <= total - at ? ways_of_instruction(&m, code + at, (uint32_t)count) : BOTH_WAYS;
    }
    free(m.ids);
    return ways;
}

/* The commands */

static void note_code(const call *c, const uint32_t *code, uint64_t size) {
    if (!followed(c) || (followed(c)->used_ways & BOTH_WAYS) == BOTH_WAYS) return;
    uint32_t ways = ways_of_code(code, size);
    if (ways & 1 << BY_DESCRIPTOR) resources_use_way(c, BY_DESCRIPTOR);
    if (ways & 1 << BY_ADDRESS) resources_use_way(c, BY_ADDRESS);
}

static void on_unreadable_code(const call *c) { note_code(c, NULL, 0); }

static void on_create_module(const call *c) {
    const VkShaderModuleCreateInfo *info = ((const vkCreateShaderModule_args *)c->args)->pCreateInfo;
    note_code(c, info->pCode, info->codeSize);
}

static void on_create_shaders(const call *c) {
    const vkCreateShadersEXT_args *args = c->args;
    FOR_EACH(info, args->pCreateInfos, args->createInfoCount)
        note_code(c, info->codeType == VK_SHADER_CODE_TYPE_SPIRV_EXT ? info->pCode : NULL, info->codeSize);
}

static void note_pipeline(const call *c, const void *any_info) {
    const VkComputePipelineCreateInfo *info = any_info;
    const VkPipelineBinaryInfoKHR *binaries = CHAINED(VkPipelineBinaryInfoKHR, info);
    if ((binaries && binaries->binaryCount) || CHAINED(VkGraphicsPipelineShaderGroupsCreateInfoNV, info))
        on_unreadable_code(c);
    stage_list stages = pipeline_stages(info);
    FOR_EACH(stage, stages.first, stages.count) {
        const VkShaderModuleCreateInfo *given = CHAINED(VkShaderModuleCreateInfo, stage);
        if (given) note_code(c, given->pCode, given->codeSize);
    }
}

#define DEFINE_NOTE_PIPELINES(name, command)                                                                \
    static void name(const call *c) {                                                                       \
        const command##_args *args = c->args;                                                               \
        FOR_EACH(info, args->pCreateInfos, followed(c) ? args->createInfoCount : 0) note_pipeline(c, info); \
    }
DEFINE_NOTE_PIPELINES(on_create_graphics, vkCreateGraphicsPipelines)
DEFINE_NOTE_PIPELINES(on_create_compute, vkCreateComputePipelines)
DEFINE_NOTE_PIPELINES(on_create_ray_tracing, vkCreateRayTracingPipelinesKHR)

static hook hooks[] = {
    {CMD_vkCreateShaderModule, .succeeded = on_create_module},
    {CMD_vkCreateShadersEXT, .entered = on_create_shaders},
    {CMD_vkCreateGraphicsPipelines, .entered = on_create_graphics},
    {CMD_vkCreateComputePipelines, .entered = on_create_compute},
    {CMD_vkCreateRayTracingPipelinesKHR, .entered = on_create_ray_tracing},
    {CMD_vkCreateRayTracingPipelinesNV, .entered = on_unreadable_code},
    {CMD_vkCreateExecutionGraphPipelinesAMDX, .entered = on_unreadable_code},
    {CMD_vkCreateCuModuleNVX, .entered = on_unreadable_code},
    {CMD_vkCreateCudaModuleNV, .entered = on_unreadable_code},
};
ADD_MEMORY_HOOKS(hooks)
