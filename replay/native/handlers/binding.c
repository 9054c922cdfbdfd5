#include "handlers/binding.h"

#include <inttypes.h>

#include "addresses/patches.h"
#include "addresses/translation.h"
#include "handlers/resources.h"
#include "handlers/swapchain.h"

/* The part of `data`, which starts at `*offset`, that lies in the range; `*offset` then counts from the range. */
static bytes within(VkDeviceSize start, VkDeviceSize size, VkDeviceSize *offset, bytes data) {
    VkDeviceSize skipped = start > *offset ? start - *offset : 0;
    if (skipped >= data.size || *offset + skipped - start >= size) return (bytes){0};
    *offset += skipped - start;
    return (bytes){data.data + skipped, MIN(data.size - skipped, size - *offset)};
}

static void restore_rows(resource *r, const relayout *layout, VkDeviceSize offset, bytes data) {
    VkDeviceSize pitch = layout->recorded.rowPitch;
    for (data = within(layout->recorded.offset, layout->recorded.size, &offset, data); data.size;) {
        VkDeviceSize column = offset % pitch, taken = MIN(data.size, pitch - column);
        if (column < layout->real.rowPitch)
            memory_store(&r->own, layout->real.offset + offset / pitch * layout->real.rowPitch + column,
                         (bytes){data.data, MIN(taken, layout->real.rowPitch - column)});
        offset += taken, data.data += taken, data.size -= taken;
    }
}

static void resource_restore(resource *r, VkDeviceSize offset, bytes data) {
    data = within(r->offset, r->size, &offset, data);
    if (!data.size || (r->is_image && !r->is_linear)) return;
    if (!r->layout_count) memory_store(&r->own, offset, data);
    EACH(layout, r->layouts, r->layout_count) restore_rows(r, layout, offset, data);
}

static void store_everywhere(void *allocation, uint64_t offset, bytes data) {
    memory *m = allocation;
    memory_store(m, offset, data);
    for (resource *r = m->moved; r; r = r->next) resource_restore(r, offset, data);
}

void memory_restore(const memory_write *write) {
    object *target = object_find(VK_OBJECT_TYPE_DEVICE_MEMORY, write->memory);
    memory *m = target ? target->memory : NULL;
    if (!m) return note("a write to mapped memory is left out: the memory does not exist");
    if (write->offset > m->size || write->bytes.size > m->size - write->offset)
        refuse("it writes %" PRIu64 " bytes at offset %" PRIu64 " of an allocation of %" PRIu64, write->bytes.size,
               write->offset, m->size);
    if (!is_translating || !memory_mapping(m)) return store_everywhere(m, write->offset, write->bytes);
    if (!m->patches) m->patches = patches_new(m->mapping, m->size, &m->device->dead, store_everywhere, m);
    patches_write(m->patches, write->offset, write->bytes);
}

static bool fits(const VkMemoryRequirements *needs, const memory *m, VkDeviceSize offset) {
    return offset % MAX(needs->alignment, 1) == 0 && offset <= m->size && needs->size <= m->size - offset;
}

static bool must_move(const resource *r, const memory *m, VkDeviceSize offset, VkMemoryRequirements needs) {
    /* A bind that was invalid for the program stays so. */
    if (r->recorded.size ? !fits(&r->recorded, m, offset) : !m->device->foreign) return false;
    if (m->device->foreign && r->is_image) {
        if (r->is_linear) return true; /* its rows may lie elsewhere */
        VkDeviceSize page = MAX(gpu.properties.limits.bufferImageGranularity, 1);
        needs.alignment = MAX(needs.alignment, page);
        needs.size = (needs.size + page - 1) / page * page;
    }
    bool wrong_type = m->device->foreign && !(needs.memoryTypeBits >> m->type & 1);
    return wrong_type || !fits(&needs, m, offset) || needs.size > (r->recorded.size ?: r->buffer_size);
}

/* Whether the program meant them to share their contents is not known. Most often it only shares the room. */
static void notice_lost_aliasing(const memory *m, VkDeviceSize offset, VkDeviceSize size) {
    for (const resource *other = m->moved; other; other = other->next)
        if (offset < other->offset + other->size && other->offset < offset + size)
            return guess("buffers or images that overlapped in memory lie apart here, and do not share their contents");
}

/* Changes `*handle` and `*offset` if the resource has to move. */
static VkResult place(call *c, const uint64_t *bound, VkDeviceMemory *handle, VkDeviceSize *offset) {
    object *subject = object_at(c, bound), *target = object_at(c, handle);
    resource *r = subject ? subject->resource : NULL;
    memory *m = target ? target->memory : NULL;
    if (!r || !m || r->is_disjoint || r->own.handle || subject->device != c->device || m->device != c->device)
        return VK_SUCCESS;
    VkMemoryRequirements needs;
    if (r->is_image) ON(c->device, vkGetImageMemoryRequirements, *bound, &needs);
    else ON(c->device, vkGetBufferMemoryRequirements, *bound, &needs);
    notice_lost_aliasing(m, *offset, r->buffer_size ?: r->recorded.size);
    if (!must_move(r, m, *offset, needs)) return VK_SUCCESS;

    r->own = (memory){c->device, .size = needs.size, .wanted = m->wanted, .flags = m->flags};
    VkResult result = memory_allocate(&r->own, needs.memoryTypeBits, NULL);
    if (result < 0) return result;
    r->home = m, r->next = m->moved, m->moved = r;
    r->offset = *offset, r->size = r->buffer_size ?: r->recorded.size ?: needs.size;
    if (m->mapping) resource_restore(r, 0, (bytes){m->mapping, m->size});
    *handle = r->own.handle, *offset = 0;
    return result;
}

VkResult bind_memory(call *c) {
    ARGS(vkBindBufferMemory); /* laid out as vkBindImageMemory */
    VkResult result = place(c, &args->buffer, &args->memory, &args->memoryOffset);
    return result < 0 ? result : issue(c);
}

static void bind_to_swapchain(call *c, VkBindImageMemoryInfo *bind) {
    VkBindImageMemorySwapchainInfoKHR *link = unchain(bind, VK_STRUCTURE_TYPE_BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR);
    offscreen_image *image = link ? swapchain_image(object_at(c, &link->swapchain), link->imageIndex) : NULL;
    if (image) bind->memory = image->memory.handle, bind->memoryOffset = 0;
}

VkResult bind_memories(call *c) {
    ARGS(vkBindImageMemory2); /* laid out as vkBindBufferMemory2 */
    EACH(bind, (VkBindImageMemoryInfo *)args->pBindInfos, args->bindInfoCount) {
        VkResult result = place(c, &bind->image, &bind->memory, &bind->memoryOffset);
        if (result < 0) return result;
        bind_to_swapchain(c, bind);
    }
    return issue(c);
}
