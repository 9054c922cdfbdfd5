/* Commands in which the driver itself reads or writes device memory, before it returns. */
#include "resources.h"

static allocation *home_of_linear(const call *c, VkImage image, placement *where) {
    return placement_of(KEY(c, IMAGE, image), where) && where->usage ? where->resource->home : NULL;
}

static void before_use(const call *c, VkImage image) {
    placement where;
    allocation *a = home_of_linear(c, image, &where);
    if (!a) return;
    if (shadow_is_mapped(&a->shadow)) take_writes_of(c, a, true);
    shadow_expect_writes(&a->shadow, where.range, WRITES_SOME);
}

static void after_write(const call *c, VkImage image) {
    placement where;
    if (!followed(c)) return;
    lock_memory();
    allocation *a = home_of_linear(c, image, &where);
    if (a) shadow_fetch(&a->shadow, where.range, WRITES_SOME, NULL);
    unlock_memory();
}

static VkImage uploaded_image(const call *c) {
    return ((const vkCopyMemoryToImage_args *)c->args)->pCopyMemoryToImageInfo->dstImage;
}

static const VkCopyImageToImageInfo *image_copy(const call *c) {
    return ((const vkCopyImageToImage_args *)c->args)->pCopyImageToImageInfo;
}

static void before_upload(const call *c) {
    if (lock_for_entry(c)) before_use(c, uploaded_image(c));
}

static void before_download(const call *c) {
    const vkCopyImageToMemory_args *args = c->args;
    if (lock_for_entry(c)) before_use(c, args->pCopyImageToMemoryInfo->srcImage);
}

static void before_copy(const call *c) {
    if (!lock_for_entry(c)) return;
    before_use(c, image_copy(c)->srcImage);
    before_use(c, image_copy(c)->dstImage);
}

static void before_transition(const call *c) {
    const vkTransitionImageLayout_args *args = c->args;
    if (!lock_for_entry(c)) return;
    FOR_EACH(transition, args->pTransitions, args->transitionCount) before_use(c, transition->image);
}

static void after_upload(const call *c) { after_write(c, uploaded_image(c)); }
static void after_copy(const call *c) { after_write(c, image_copy(c)->dstImage); }

/* An acceleration structure or a micromap that is built on the host lives in an opened buffer. */
static void before_build(const call *c) {
    if (!followed(c)) return;
    resources_use_way(c, BY_ADDRESS);
    lock_memory();
    followed(c)->activity++;
    unlock_memory();
}

static hook hooks[] = {
    {CMD_vkCopyMemoryToImage, .before = before_upload, .entered = unlock_after_entry, .succeeded = after_upload},
    {CMD_vkCopyImageToImage, .before = before_copy, .entered = unlock_after_entry, .succeeded = after_copy},
    {CMD_vkCopyImageToMemory, .before = before_download, .entered = unlock_after_entry},
    {CMD_vkTransitionImageLayout, .before = before_transition, .entered = unlock_after_entry},
    {CMD_vkBuildAccelerationStructuresKHR, .entered = before_build},
    {CMD_vkCopyAccelerationStructureKHR, .entered = before_build},
    {CMD_vkCopyMemoryToAccelerationStructureKHR, .entered = before_build},
    {CMD_vkBuildMicromapsEXT, .entered = before_build},
    {CMD_vkCopyMicromapEXT, .entered = before_build},
    {CMD_vkCopyMemoryToMicromapEXT, .entered = before_build},
};
ADD_MEMORY_HOOKS(hooks)
