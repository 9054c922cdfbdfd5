#include "handlers/resources.h"

#include <stdlib.h>

#include "addresses/patches.h"
#include "addresses/pins.h"
#include "addresses/ranges.h"

enum { MAX_LAYOUTS = 4096 };

static VkResult create_resource(call *c, const uint64_t *output, resource facts) {
    VkResult result = issue_pinned(c);
    object *made = object_at(c, output);
    if (made) *(made->resource = allocate(sizeof facts)) = facts;
    return result;
}

VkResult create_buffer(call *c) {
    ARGS(vkCreateBuffer);
    return create_resource(c, args->pBuffer, (resource){.buffer_size = args->pCreateInfo->size});
}

VkResult create_image(call *c) {
    ARGS(vkCreateImage);
    const VkImageCreateInfo *info = args->pCreateInfo;
    return create_resource(c, args->pImage,
                           (resource){.is_image = true,
                                      .format = info->format,
                                      .layers = info->arrayLayers,
                                      .is_linear = info->tiling == VK_IMAGE_TILING_LINEAR,
                                      .is_disjoint = info->flags & VK_IMAGE_CREATE_DISJOINT_BIT});
}

/* Of the first handle in the arguments. */
static resource *subject_of(call *c) {
    object *first = c->reference_count ? c->references[0].object : NULL;
    return first && (first->type == VK_OBJECT_TYPE_BUFFER || first->type == VK_OBJECT_TYPE_IMAGE) ? first->resource
                                                                                                  : NULL;
}

static void leave_home(resource *r) {
    for (resource **link = r->home ? &r->home->moved : NULL; link && *link; link = &(*link)->next)
        if (*link == r) {
            *link = r->next;
            break;
        }
    r->home = NULL;
}

VkResult destroy_resource(call *c) {
    resource *r = subject_of(c);
    VkResult result = issue(c);
    if (!r) return result;
    range_remove(c->references[0].object, r->address);
    leave_home(r);
    memory_free(&r->own);
    free(r->layouts);
    free(r);
    c->references[0].object->resource = NULL;
    return result;
}

VkResult free_memory(call *c) {
    ARGS(vkFreeMemory);
    object *ending = object_at(c, &args->memory);
    if (ending && ending->memory) {
        for (resource *r = ending->memory->moved; r; r = r->next) r->home = NULL;
        patches_free(ending->memory->patches);
        free(ending->memory);
        ending->memory = NULL;
    }
    return issue(c);
}

VkResult learn_requirements(call *c) {
    resource *r = subject_of(c);
    unsigned command = c->command->canonical;
    /* The buffer's and the image's command have their output in the same place. */
    if (r && (command == CMD_vkGetBufferMemoryRequirements || command == CMD_vkGetImageMemoryRequirements))
        r->recorded = *((vkGetBufferMemoryRequirements_args *)c->args)->pMemoryRequirements;
    else if (r) r->recorded = ((vkGetBufferMemoryRequirements2_args *)c->args)->pMemoryRequirements->memoryRequirements;
    return issue(c);
}

VkResult learn_layout(call *c) {
    resource *r = subject_of(c);
    VkSubresourceLayout *layout = c->command->canonical == CMD_vkGetImageSubresourceLayout
                                      ? ((vkGetImageSubresourceLayout_args *)c->args)->pLayout
                                      : &((vkGetImageSubresourceLayout2_args *)c->args)->pLayout->subresourceLayout;
    VkSubresourceLayout recorded = *layout;
    VkResult result = issue(c);
    if (!r || !r->is_linear || !recorded.rowPitch || !layout->rowPitch || r->layout_count == MAX_LAYOUTS) return result;
    EACH(known, r->layouts, r->layout_count)
        if (known->recorded.offset == recorded.offset) return result;
    r->layouts = reallocate(r->layouts, (r->layout_count + 1) * sizeof *r->layouts);
    r->layouts[r->layout_count++] = (relayout){recorded, *layout};
    return result;
}
