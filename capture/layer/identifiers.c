/* A pipeline that is made from shader module identifiers has no code that a trace could hold. The layer answers that it
 * must be compiled, as a driver with a cold cache would, and the program then tries again with the code. */
#include "arrays.h"
#include "pipelines.h"
#include "wrappers.h"

/* One of the commands that create pipelines, and its arguments. */
typedef struct batch {
    const dispatch *device;
    VkPipelineCache cache;
    uint32_t count;
    const uint8_t *infos;
    size_t info_size;
    void *allocator;
    VkPipeline *made;
    VkResult (*create_one)(const struct batch *, uint32_t index);
} batch;

static const void *info_at(const batch *b, uint32_t index) { return b->infos + index * b->info_size; }

static bool lacks_code(const void *info) {
    stage_list stages = pipeline_stages(info);
    FOR_EACH(stage, stages.first, stages.count) {
        __auto_type identifier = CHAINED(VkPipelineShaderStageModuleIdentifierCreateInfoEXT, stage);
        if (identifier && identifier->identifierSize) return true;
    }
    return false;
}

static bool any_lacks_code(const batch *b) {
    for (uint32_t i = 0; b->infos && i < b->count; i++)
        if (lacks_code(info_at(b, i))) return true;
    return false;
}

static void give_no_feedback(const vkt_chained *info) {
    const VkPipelineCreationFeedbackCreateInfo *feedback = CHAINED(VkPipelineCreationFeedbackCreateInfo, info);
    if (!feedback) return;
    feedback->pPipelineCreationFeedback->flags = 0;
    FOR_EACH(stage, feedback->pPipelineStageCreationFeedbacks, feedback->pipelineStageCreationFeedbackCount)
        stage->flags = 0;
}

/* The other pipelines of the batch are created one by one. An error outranks the answer that compiling is required. */
static VkResult create_those_with_code(const batch *b) {
    VkResult outcome = VK_SUCCESS;
    memset(b->made, 0, b->count * sizeof *b->made);
    for (uint32_t i = 0; i < b->count; i++) {
        const void *info = info_at(b, i);
        give_no_feedback(info);
        VkResult result = lacks_code(info) ? VK_PIPELINE_COMPILE_REQUIRED : b->create_one(b, i);
        if (result == VK_SUCCESS) continue;
        if (outcome >= 0) outcome = result;
        if (pipeline_flags(info) & VK_PIPELINE_CREATE_EARLY_RETURN_ON_FAILURE_BIT) break;
    }
    return outcome;
}

/* A pipeline that derives from another of its batch must name it by its handle instead. */
#define DEFINE_CREATE_ONE(name, command, info_type, ...)                                                             \
    static VkResult name(const batch *b, uint32_t index) {                                                           \
        info_type info = *(const info_type *)info_at(b, index);                                                      \
        if (pipeline_flags(&info) & VK_PIPELINE_CREATE_DERIVATIVE_BIT && (uint32_t)info.basePipelineIndex < index) { \
            info.basePipelineHandle = b->made[info.basePipelineIndex];                                               \
            info.basePipelineIndex = -1;                                                                             \
            if (!info.basePipelineHandle) info.flags &= ~VK_PIPELINE_CREATE_DERIVATIVE_BIT;                          \
        }                                                                                                            \
        return DRIVER(b->device, command)(b->device->handle, __VA_ARGS__, 1, &info, b->allocator, &b->made[index]);  \
    }

#define DEFINE_CREATE(name, command, info_type)                                                          \
    DEFINE_CREATE_ONE(name##_one, command, info_type, b->cache)                                          \
    static VkResult name(VkDevice device, VkPipelineCache cache, uint32_t count, const info_type *infos, \
                         void *allocator, VkPipeline *made) {                                            \
        batch b = {device_dispatch(device), cache,     count, (const uint8_t *)infos,                    \
                   sizeof *infos,           allocator, made,  name##_one};                               \
        if (any_lacks_code(&b)) return create_those_with_code(&b);                                       \
        return DRIVER(b.device, command)(device, cache, count, infos, allocator, made);                  \
    }
DEFINE_CREATE(create_graphics, vkCreateGraphicsPipelines, VkGraphicsPipelineCreateInfo)
DEFINE_CREATE(create_compute, vkCreateComputePipelines, VkComputePipelineCreateInfo)
DEFINE_CREATE(create_ray_tracing_nv, vkCreateRayTracingPipelinesNV, VkRayTracingPipelineCreateInfoNV)
DEFINE_CREATE(create_graphs, vkCreateExecutionGraphPipelinesAMDX, VkExecutionGraphPipelineCreateInfoAMDX)

DEFINE_CREATE_ONE(create_ray_tracing_one, vkCreateRayTracingPipelinesKHR, VkRayTracingPipelineCreateInfoKHR, 0,
                  b->cache)

static VkResult create_ray_tracing(VkDevice device, VkDeferredOperationKHR deferred, VkPipelineCache cache,
                                   uint32_t count, const VkRayTracingPipelineCreateInfoKHR *infos, void *allocator,
                                   VkPipeline *made) {
    batch b = {device_dispatch(device), cache, count, (const uint8_t *)infos, sizeof *infos, allocator, made,
               create_ray_tracing_one};
    if (any_lacks_code(&b)) return create_those_with_code(&b);
    return DRIVER(b.device, vkCreateRayTracingPipelinesKHR)(device, deferred, cache, count, infos, allocator, made);
}

static const wrapper wrappers[] = {
    {CMD_vkCreateGraphicsPipelines, .below = create_graphics},
    {CMD_vkCreateComputePipelines, .below = create_compute},
    {CMD_vkCreateRayTracingPipelinesKHR, .below = create_ray_tracing},
    {CMD_vkCreateRayTracingPipelinesNV, .below = create_ray_tracing_nv},
    {CMD_vkCreateExecutionGraphPipelinesAMDX, .below = create_graphs},
};

__attribute__((constructor)) static void wrap_pipelines(void) { add_wrappers(wrappers, COUNT_OF(wrappers)); }
