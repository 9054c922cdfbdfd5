/* Creates ray tracing pipelines so that replay can pin the handles of their shader groups, and records those. */
#include "arrays.h"
#include "chains.h"
#include "facts.h"
#include "features.h"
#include "pipelines.h"
#include "wrappers.h"

typedef VkRayTracingPipelineCreateInfoKHR pipeline_info;

enum { FLAG = VK_PIPELINE_CREATE_RAY_TRACING_SHADER_GROUP_HANDLE_CAPTURE_REPLAY_BIT_KHR };

static object_key key_of(const dispatch *d, VkPipeline pipeline) {
    return (object_key){d, VK_OBJECT_TYPE_PIPELINE, pipeline};
}

/* A pipeline has its own groups, and then those of its libraries. */
static uint32_t group_count(const dispatch *d, const pipeline_info *info) {
    uint32_t total = info->groupCount, count;
    const VkPipelineLibraryCreateInfoKHR *linked = info->pLibraryInfo;
    if (!linked) return total;
    FOR_EACH(library, linked->pLibraries, linked->libraryCount)
        if (facts_read(key_of(d, *library), 0, &count, sizeof count)) total += count;
    return total;
}

static void record_handles(const dispatch *d, const pipeline_info *info, VkPipeline pipeline) {
    uint32_t count = group_count(d, info);
    if (pipeline_flags(info) & VK_PIPELINE_CREATE_LIBRARY_BIT_KHR)
        return facts_store(key_of(d, pipeline), NULL, &count, sizeof count);
    uint64_t size = count * d->pinning->shader_group_size;
    void *handles = size ? calloc(size, 1) : NULL;
    if (handles)
        RECORDED(vkGetRayTracingCaptureReplayShaderGroupHandlesKHR)(d->handle, pipeline, 0, count, size, handles);
    free(handles);
}

/* Returns the block that holds the changed info's chain, or NULL if memory has run out. */
static void *add_flag(const pipeline_info *given, pipeline_info *changed) {
    pipeline_info *copy = copy_with_chain(given);
    if (!copy) return NULL;
    VkPipelineCreateFlags2CreateInfo *wide = EDITABLE(VkPipelineCreateFlags2CreateInfo, copy);
    if (wide) wide->flags |= FLAG;
    else copy->flags |= FLAG;
    *changed = *copy;
    return copy;
}

/* The changed infos would have to outlive a deferred operation. So the work is done at once, as a driver may do it. */
static VkResult create_pipelines(VkDevice device, VkDeferredOperationKHR deferred, VkPipelineCache cache,
                                 uint32_t count, const pipeline_info *given, void *allocator, VkPipeline *made) {
    const dispatch *d = device_dispatch(device);
    if (!d->pinning || !d->pinning->shader_groups || !count)
        return RECORDED(vkCreateRayTracingPipelinesKHR)(device, deferred, cache, count, given, allocator, made);
    pipeline_info *infos = calloc(count, sizeof *infos);
    void **blocks = calloc(count, sizeof *blocks);
    uint32_t copied = 0;
    while (infos && blocks && copied < count && (blocks[copied] = add_flag(&given[copied], &infos[copied]))) copied++;
    VkResult result = VK_ERROR_OUT_OF_HOST_MEMORY;
    memset(made, 0, count * sizeof *made);
    if (copied == count)
        result = RECORDED(vkCreateRayTracingPipelinesKHR)(device, 0, cache, count, infos, allocator, made);
    for (uint32_t i = 0; i < copied; i++) {
        if (made[i] && pipeline_flags(&infos[i]) & FLAG) record_handles(d, &infos[i], made[i]);
        free(blocks[i]);
    }
    free(blocks);
    free(infos);
    return deferred && result == VK_SUCCESS ? VK_OPERATION_NOT_DEFERRED_KHR : result;
}

static void forget_pipeline(const call *c) {
    if (c->target->pinning) facts_forget(key_of(c->target, ((const vkDestroyPipeline_args *)c->args)->pipeline));
}

__attribute__((constructor)) static void wrap_shader_groups(void) {
    static const hook destroying = {CMD_vkDestroyPipeline, .entered = forget_pipeline};
    add_hooks(&destroying, 1);
    add_wrappers(&(wrapper){CMD_vkCreateRayTracingPipelinesKHR, .above = create_pipelines}, 1);
}
