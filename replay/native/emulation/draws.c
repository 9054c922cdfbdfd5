#include "emulation/draws.h"

#include "calls/issue.h"

enum { MAX_INDIRECT_DRAWS = 1 << 24 };

VkResult draw_multi(call *c) {
    ARGS(vkCmdDrawMultiEXT);
    EACH(draw, args->pVertexInfo, args->drawCount)
        RECORD(c, vkCmdDraw, draw->vertexCount, args->instanceCount, draw->firstVertex, args->firstInstance);
    return VK_SUCCESS;
}

VkResult draw_multi_indexed(call *c) {
    ARGS(vkCmdDrawMultiIndexedEXT);
    EACH(draw, args->pIndexInfo, args->drawCount)
        RECORD(c, vkCmdDrawIndexed, draw->indexCount, args->instanceCount, draw->firstIndex,
               args->pVertexOffset ? *args->pVertexOffset : draw->vertexOffset, args->firstInstance);
    return VK_SUCCESS;
}

VkResult draw_indirect_singly(call *c) {
    ARGS(vkCmdDrawIndirect); /* laid out as vkCmdDrawIndexedIndirect */
    uint32_t left = args->drawCount;
    if (left > MAX_INDIRECT_DRAWS) refuse("it holds %u draws", left);
    for (args->drawCount = 1; left; left--, args->offset += args->stride) issue(c);
    return VK_SUCCESS;
}

/* The size matters only to a draw that reads past it. */
VkResult bind_whole_index_buffer(call *c) {
    ARGS(vkCmdBindIndexBuffer2);
    if (args->buffer) RECORD(c, vkCmdBindIndexBuffer, args->buffer, args->offset, args->indexType);
    return VK_SUCCESS;
}
