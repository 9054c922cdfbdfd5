#include "commands.h"

#include "images.h"
#include "resources.h"

/* Many programs never tell the device to write to host-visible memory, and pay nothing. */
static _Atomic bool any_writes;

void commands_list_writes(const call *c, VkCommandBuffer commands, buffer *into) {
    if (any_writes) facts_read_notes(KEY(c, COMMAND_BUFFER, commands), into);
}

static void on_begin(const call *c) {
    if (any_writes) facts_clear_notes(KEY(c, COMMAND_BUFFER, c->handle));
}

static void on_execute(const call *c) {
    const vkCmdExecuteCommands_args *args = c->args;
    buffer writes = {0};
    if (!any_writes) return;
    FOR_EACH(secondary, args->pCommandBuffers, args->commandBufferCount) commands_list_writes(c, *secondary, &writes);
    if (writes.size) facts_add_notes(KEY(c, COMMAND_BUFFER, c->handle), writes.data, writes.size);
    buffer_free(&writes);
}

static void note(const call *c, const placement *where, uint64_t offset, uint64_t size, coverage how) {
    recorded_write write = {where->memory, part_of(where->range, offset, size), how};
    any_writes = true;
    facts_add_notes(KEY(c, COMMAND_BUFFER, c->handle), &write, sizeof write);
}

/* Buffers */

static void note_buffer(const call *c, VkBuffer buffer, uint64_t offset, uint64_t size, coverage how) {
    placement where;
    if (placement_of(KEY(c, BUFFER, buffer), &where)) note(c, &where, offset, size, how);
}

/* The two versions of these commands have the same names for their parameters and members. */
#define DEFINE_COPY_BUFFER(name, arguments)                                                                \
    static void name(const call *c) {                                                                      \
        __auto_type copy = arguments;                                                                      \
        placement where;                                                                                   \
        if (!placement_of(KEY(c, BUFFER, copy->dstBuffer), &where)) return;                                \
        FOR_EACH(r, copy->pRegions, copy->regionCount) note(c, &where, r->dstOffset, r->size, WRITES_ALL); \
    }
DEFINE_COPY_BUFFER(on_copy_buffer, (const vkCmdCopyBuffer_args *)c->args)
DEFINE_COPY_BUFFER(on_copy_buffer2, ((const vkCmdCopyBuffer2_args *)c->args)->pCopyBufferInfo)

static void note_image_read(const call *c, const placement *where, uint64_t offset, VkImage image,
                            image_region region) {
    uint64_t size = image_region_size(c, image, region);
    uint64_t packed_size = image_region_size(c, image, (image_region){0, 0, region.part, region.extent});
    /* The format of a swapchain's image is not known here, but none has larger texels than this. */
    enum { LARGEST_TEXEL = 16 };
    uint64_t texels = (uint64_t)larger(region.row_length, region.extent.width) *
                      larger(region.image_height, region.extent.height) * region.part.layerCount;
    if (!size) note(c, where, offset, texels * LARGEST_TEXEL, WRITES_SOME);
    else note(c, where, offset, size, size == packed_size ? WRITES_ALL : WRITES_SOME);
}

#define DEFINE_COPY_IMAGE_TO_BUFFER(name, arguments)                                                               \
    static void name(const call *c) {                                                                              \
        __auto_type copy = arguments;                                                                              \
        placement where;                                                                                           \
        if (!placement_of(KEY(c, BUFFER, copy->dstBuffer), &where)) return;                                        \
        FOR_EACH(r, copy->pRegions, copy->regionCount) {                                                           \
            image_region region = {r->bufferRowLength, r->bufferImageHeight, r->imageSubresource, r->imageExtent}; \
            note_image_read(c, &where, r->bufferOffset, copy->srcImage, region);                                   \
        }                                                                                                          \
    }
DEFINE_COPY_IMAGE_TO_BUFFER(on_copy_image_to_buffer, (const vkCmdCopyImageToBuffer_args *)c->args)
DEFINE_COPY_IMAGE_TO_BUFFER(on_copy_image_to_buffer2,
                            ((const vkCmdCopyImageToBuffer2_args *)c->args)->pCopyImageToBufferInfo)

#define DEFINE_WRITE_BUFFER(name, command, size)                            \
    static void name(const call *c) {                                       \
        const command##_args *args = c->args;                               \
        note_buffer(c, args->dstBuffer, args->dstOffset, size, WRITES_ALL); \
    }
DEFINE_WRITE_BUFFER(on_fill, vkCmdFillBuffer, args->size)
DEFINE_WRITE_BUFFER(on_update, vkCmdUpdateBuffer, args->dataSize)
DEFINE_WRITE_BUFFER(on_marker, vkCmdWriteBufferMarkerAMD, sizeof args->marker)
DEFINE_WRITE_BUFFER(on_marker2, vkCmdWriteBufferMarker2AMD, sizeof args->marker)

/* A single query may have a stride of zero, and its size depends on its pool. Unavailable results are not written. */
static void on_copy_queries(const call *c) {
    enum { LARGEST_RESULT = 4096 };
    const vkCmdCopyQueryPoolResults_args *args = c->args;
    uint64_t size = args->queryCount > 1 ? args->queryCount * args->stride : LARGEST_RESULT;
    note_buffer(c, args->dstBuffer, args->dstOffset, size, WRITES_SOME);
}

/* Linear images. The driver decides where their texels are, so any part may be written. */

static bool is_linear(const call *c, VkImage image, placement *where) {
    return placement_of(KEY(c, IMAGE, image), where) && where->usage;
}

#define DEFINE_WRITE_IMAGE(name, command, image)                                               \
    static void name(const call *c) {                                                          \
        const command##_args *args = c->args;                                                  \
        placement where;                                                                       \
        if (is_linear(c, args->image, &where)) note(c, &where, 0, VK_WHOLE_SIZE, WRITES_SOME); \
    }
DEFINE_WRITE_IMAGE(on_copy_image, vkCmdCopyImage, dstImage)
DEFINE_WRITE_IMAGE(on_copy_image2, vkCmdCopyImage2, pCopyImageInfo->dstImage)
DEFINE_WRITE_IMAGE(on_blit, vkCmdBlitImage, dstImage)
DEFINE_WRITE_IMAGE(on_blit2, vkCmdBlitImage2, pBlitImageInfo->dstImage)
DEFINE_WRITE_IMAGE(on_resolve, vkCmdResolveImage, dstImage)
DEFINE_WRITE_IMAGE(on_resolve2, vkCmdResolveImage2, pResolveImageInfo->dstImage)
DEFINE_WRITE_IMAGE(on_upload, vkCmdCopyBufferToImage, dstImage)
DEFINE_WRITE_IMAGE(on_upload2, vkCmdCopyBufferToImage2, pCopyBufferToImageInfo->dstImage)
DEFINE_WRITE_IMAGE(on_upload_address, vkCmdCopyMemoryToImageKHR, pCopyMemoryInfo->image)
DEFINE_WRITE_IMAGE(on_upload_indirect, vkCmdCopyMemoryToImageIndirectKHR, pCopyMemoryToImageIndirectInfo->dstImage)
DEFINE_WRITE_IMAGE(on_upload_indirect_nv, vkCmdCopyMemoryToImageIndirectNV, dstImage)
DEFINE_WRITE_IMAGE(on_clear_color, vkCmdClearColorImage, image)
DEFINE_WRITE_IMAGE(on_clear_depth, vkCmdClearDepthStencilImage, image)

/* Commands that name no buffer */

static void on_feedback(const call *c) { resources_use_way(c, BY_FEEDBACK); }
static void on_address_write(const call *c) { resources_use_way(c, BY_ADDRESS); }

static void on_build_nv(const call *c) {
    const vkCmdBuildAccelerationStructureNV_args *args = c->args;
    note_buffer(c, args->scratch, args->scratchOffset, VK_WHOLE_SIZE, WRITES_SOME);
}

static void on_generate_nv(const call *c, const VkGeneratedCommandsInfoNV *info) {
    note_buffer(c, info->preprocessBuffer, info->preprocessOffset, info->preprocessSize, WRITES_SOME);
}

static void on_preprocess_nv(const call *c) {
    on_generate_nv(c, ((const vkCmdPreprocessGeneratedCommandsNV_args *)c->args)->pGeneratedCommandsInfo);
}

static void on_execute_nv(const call *c) {
    on_generate_nv(c, ((const vkCmdExecuteGeneratedCommandsNV_args *)c->args)->pGeneratedCommandsInfo);
}

#define NOTES(command, function) {CMD_##command, .succeeded = function}

static hook hooks[] = {
    NOTES(vkBeginCommandBuffer, on_begin),
    NOTES(vkCmdExecuteCommands, on_execute),

    NOTES(vkCmdCopyBuffer, on_copy_buffer),
    NOTES(vkCmdCopyBuffer2, on_copy_buffer2),
    NOTES(vkCmdCopyImageToBuffer, on_copy_image_to_buffer),
    NOTES(vkCmdCopyImageToBuffer2, on_copy_image_to_buffer2),
    NOTES(vkCmdFillBuffer, on_fill),
    NOTES(vkCmdUpdateBuffer, on_update),
    NOTES(vkCmdWriteBufferMarkerAMD, on_marker),
    NOTES(vkCmdWriteBufferMarker2AMD, on_marker2),
    NOTES(vkCmdCopyQueryPoolResults, on_copy_queries),
    NOTES(vkCmdBuildAccelerationStructureNV, on_build_nv),
    NOTES(vkCmdPreprocessGeneratedCommandsNV, on_preprocess_nv),
    NOTES(vkCmdExecuteGeneratedCommandsNV, on_execute_nv),

    NOTES(vkCmdCopyImage, on_copy_image),
    NOTES(vkCmdCopyImage2, on_copy_image2),
    NOTES(vkCmdBlitImage, on_blit),
    NOTES(vkCmdBlitImage2, on_blit2),
    NOTES(vkCmdResolveImage, on_resolve),
    NOTES(vkCmdResolveImage2, on_resolve2),
    NOTES(vkCmdCopyBufferToImage, on_upload),
    NOTES(vkCmdCopyBufferToImage2, on_upload2),
    NOTES(vkCmdCopyMemoryToImageKHR, on_upload_address),
    NOTES(vkCmdCopyMemoryToImageIndirectKHR, on_upload_indirect),
    NOTES(vkCmdCopyMemoryToImageIndirectNV, on_upload_indirect_nv),
    NOTES(vkCmdClearColorImage, on_clear_color),
    NOTES(vkCmdClearDepthStencilImage, on_clear_depth),

    NOTES(vkCmdBeginTransformFeedbackEXT, on_feedback),
    NOTES(vkCmdBeginTransformFeedback2EXT, on_feedback),

    NOTES(vkCmdCopyMemoryKHR, on_address_write),
    NOTES(vkCmdCopyImageToMemoryKHR, on_address_write),
    NOTES(vkCmdFillMemoryKHR, on_address_write),
    NOTES(vkCmdUpdateMemoryKHR, on_address_write),
    NOTES(vkCmdCopyQueryPoolResultsToMemoryKHR, on_address_write),
    NOTES(vkCmdWriteMarkerToMemoryAMD, on_address_write),
    NOTES(vkCmdCopyMemoryIndirectKHR, on_address_write),
    NOTES(vkCmdCopyMemoryIndirectNV, on_address_write),
    NOTES(vkCmdDecompressMemoryEXT, on_address_write),
    NOTES(vkCmdDecompressMemoryNV, on_address_write),
    NOTES(vkCmdDecompressMemoryIndirectCountEXT, on_address_write),
    NOTES(vkCmdDecompressMemoryIndirectCountNV, on_address_write),
    NOTES(vkCmdConvertCooperativeVectorMatrixNV, on_address_write),
    NOTES(vkCmdPreprocessGeneratedCommandsEXT, on_address_write),
    NOTES(vkCmdExecuteGeneratedCommandsEXT, on_address_write),
    NOTES(vkCmdUpdatePipelineIndirectBufferNV, on_address_write),
    NOTES(vkCmdBuildAccelerationStructuresKHR, on_address_write),
    NOTES(vkCmdBuildAccelerationStructuresIndirectKHR, on_address_write),
    NOTES(vkCmdBuildClusterAccelerationStructureIndirectNV, on_address_write),
    NOTES(vkCmdBuildPartitionedAccelerationStructuresNV, on_address_write),
    NOTES(vkCmdCopyAccelerationStructureKHR, on_address_write),
    NOTES(vkCmdCopyAccelerationStructureToMemoryKHR, on_address_write),
    NOTES(vkCmdCopyMemoryToAccelerationStructureKHR, on_address_write),
    NOTES(vkCmdBuildMicromapsEXT, on_address_write),
    NOTES(vkCmdCopyMicromapEXT, on_address_write),
    NOTES(vkCmdCopyMicromapToMemoryEXT, on_address_write),
    NOTES(vkCmdCopyMemoryToMicromapEXT, on_address_write),
};
ADD_MEMORY_HOOKS(hooks)
