#include "emulation/push_descriptors.h"

#include "calls/decode.h"
#include "emulation/recordings.h"
#include "handlers/postponed.h"
#include "handlers/templates.h"

enum { MAX_PUSHED = 1 << 16 };

/* It is kept as long as its device, since sets are made from it after the program has destroyed it. */
typedef struct push_layout {
    VkDescriptorSetLayout handle;
    uint32_t descriptor_count, binding_count;
    VkDescriptorSetLayoutBinding bindings[]; /* of pImmutableSamplers, only whether it is null counts */
} push_layout;

VkResult create_push_set_layout(call *c) {
    ARGS(vkCreateDescriptorSetLayout);
    VkDescriptorSetLayoutCreateInfo *info = (VkDescriptorSetLayoutCreateInfo *)args->pCreateInfo;
    bool is_pushed = info->flags & VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT;
    info->flags &= ~VK_DESCRIPTOR_SET_LAYOUT_CREATE_PUSH_DESCRIPTOR_BIT;
    VkResult result = issue(c);
    object *made = object_at(c, args->pSetLayout);
    if (!made || !is_pushed) return result;
    push_layout *layout = allocate(sizeof *layout + info->bindingCount * sizeof *layout->bindings);
    layout->handle = made->real;
    EACH(binding, info->pBindings, info->bindingCount) {
        if (binding->descriptorCount > MAX_PUSHED - layout->descriptor_count)
            refuse("it has too many push descriptors");
        layout->descriptor_count += binding->descriptorCount;
        layout->bindings[layout->binding_count++] = *binding;
    }
    made->push_layout = layout;
    return result;
}

VkResult destroy_push_set_layout(call *c) {
    ARGS(vkDestroyDescriptorSetLayout);
    const object *ending = object_at(c, &args->descriptorSetLayout);
    return ending && ending->push_layout ? destroy_with_device(c) : issue(c);
}

/* A pipeline layout has at most one set of push descriptors. */
VkResult create_push_pipeline_layout(call *c) {
    ARGS(vkCreatePipelineLayout);
    VkResult result = issue(c);
    object *made = object_at(c, args->pPipelineLayout);
    EACH(used, c->references, made ? c->reference_count : 0)
        if (used->type == VK_OBJECT_TYPE_DESCRIPTOR_SET_LAYOUT && used->object && used->object->push_layout)
            made->push_layout = used->object->push_layout;
    return result;
}

/* The trace holds a template's data as writes, so the driver need not know of it. */
VkResult create_push_template(call *c) {
    ARGS(vkCreateDescriptorUpdateTemplate);
    if (args->pCreateInfo->templateType != VK_DESCRIPTOR_UPDATE_TEMPLATE_TYPE_PUSH_DESCRIPTORS)
        return create_update_template(c);
    publish(c, true);
    object *made = object_at(c, args->pDescriptorUpdateTemplate);
    if (made) made->bind_point = args->pCreateInfo->pipelineBindPoint;
    return VK_SUCCESS;
}

static bool carries_over(const VkDescriptorSetLayoutBinding *binding, const push_layout *earlier) {
    if (!binding->descriptorCount) return false;
    if (binding->descriptorType == VK_DESCRIPTOR_TYPE_SAMPLER && binding->pImmutableSamplers) return false;
    EACH(other, &earlier->bindings[0], earlier->binding_count)
        if (other->binding == binding->binding)
            return other->descriptorType == binding->descriptorType &&
                   other->descriptorCount == binding->descriptorCount;
    return false;
}

static bool is_overwritten(const VkDescriptorSetLayoutBinding *binding, const VkPushDescriptorSetInfo *push) {
    EACH(write, push->pDescriptorWrites, push->descriptorWriteCount)
        if (write->dstBinding == binding->binding && !write->dstArrayElement &&
            write->descriptorCount >= binding->descriptorCount)
            return true;
    return false;
}

static void push_at(call *c, int32_t bind_point, const push_layout *layout, const VkPushDescriptorSetInfo *push) {
    recording *r = recording_of(c);
    __auto_type last = &r->pushed[MIN((uint32_t)bind_point, BIND_POINTS - 1)];
    VkDescriptorSet set = recording_new_set(r, layout->handle, layout->descriptor_count);
    if (!set) unable("there is not enough memory to emulate push descriptors");
    /* A push keeps the descriptors that it does not name. */
    EACH(binding, &layout->bindings[0], last->set ? layout->binding_count : 0) {
        VkCopyDescriptorSet copy = {STRUCT(COPY_DESCRIPTOR_SET), NULL, last->set, binding->binding, 0,
                                    set, binding->binding, 0, binding->descriptorCount};
        if (carries_over(binding, last->layout) && !is_overwritten(binding, push))
            ON(c->device, vkUpdateDescriptorSets, 0, NULL, 1, &copy);
    }
    EACH(write, (VkWriteDescriptorSet *)push->pDescriptorWrites, push->descriptorWriteCount) {
        write->dstSet = set;
        if (write->descriptorCount) ON(c->device, vkUpdateDescriptorSets, 1, write, 0, NULL);
    }
    last->set = set, last->layout = layout;
    RECORD(c, vkCmdBindDescriptorSets, bind_point, push->layout, push->set, 1, &set, 0, NULL);
}

static uint32_t stages_of(int32_t bind_point) {
    if (bind_point == VK_PIPELINE_BIND_POINT_GRAPHICS) return VK_SHADER_STAGE_VERTEX_BIT;
    return bind_point == VK_PIPELINE_BIND_POINT_COMPUTE ? VK_SHADER_STAGE_COMPUTE_BIT : VK_SHADER_STAGE_RAYGEN_BIT_KHR;
}

static VkPushDescriptorSetInfo from_template(call *c, const VkDescriptorUpdateTemplate *handle, VkPipelineLayout layout,
                                             uint32_t set, const VkWriteDescriptorSet *writes) {
    const object *known = object_at(c, handle);
    uint32_t stages = known && known->emulated ? stages_of(known->bind_point) : 0;
    return (VkPushDescriptorSetInfo){0, NULL, stages, layout, set, stored_at(writes), writes};
}

/* The four commands, in the form of the most general. */
static VkPushDescriptorSetInfo push_of(call *c) {
    switch (c->command->canonical) {
    case CMD_vkCmdPushDescriptorSet: {
        ARGS(vkCmdPushDescriptorSet);
        return (VkPushDescriptorSetInfo){0, NULL, stages_of(args->pipelineBindPoint), args->layout, args->set,
                                         args->descriptorWriteCount, args->pDescriptorWrites};
    }
    case CMD_vkCmdPushDescriptorSetWithTemplate: {
        ARGS(vkCmdPushDescriptorSetWithTemplate);
        return from_template(c, &args->descriptorUpdateTemplate, args->layout, args->set, args->pData);
    }
    case CMD_vkCmdPushDescriptorSetWithTemplate2: {
        const VkPushDescriptorSetWithTemplateInfo *info =
            ((vkCmdPushDescriptorSetWithTemplate2_args *)c->args)->pPushDescriptorSetWithTemplateInfo;
        return from_template(c, &info->descriptorUpdateTemplate, info->layout, info->set, info->pData);
    }
    default: return *((vkCmdPushDescriptorSet2_args *)c->args)->pPushDescriptorSetInfo;
    }
}

VkResult push_descriptors(call *c) {
    enum {
        GRAPHICS = VK_SHADER_STAGE_ALL_GRAPHICS | VK_SHADER_STAGE_TASK_BIT_EXT | VK_SHADER_STAGE_MESH_BIT_EXT,
        RAY_TRACING = VK_SHADER_STAGE_RAYGEN_BIT_KHR | VK_SHADER_STAGE_ANY_HIT_BIT_KHR |
                      VK_SHADER_STAGE_CLOSEST_HIT_BIT_KHR | VK_SHADER_STAGE_MISS_BIT_KHR |
                      VK_SHADER_STAGE_INTERSECTION_BIT_KHR | VK_SHADER_STAGE_CALLABLE_BIT_KHR
    };
    VkPushDescriptorSetInfo push = push_of(c);
    const push_layout *layout = NULL;
    EACH(used, c->references, c->reference_count)
        if (used->type == VK_OBJECT_TYPE_PIPELINE_LAYOUT && used->object) layout = used->object->push_layout;
    if (!layout || !push.stageFlags) return skip(c, "its layout or its template is not one for push descriptors");
    if (push.stageFlags & GRAPHICS) push_at(c, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, &push);
    if (push.stageFlags & VK_SHADER_STAGE_COMPUTE_BIT) push_at(c, VK_PIPELINE_BIND_POINT_COMPUTE, layout, &push);
    if (push.stageFlags & RAY_TRACING) push_at(c, VK_PIPELINE_BIND_POINT_RAY_TRACING_KHR, layout, &push);
    return VK_SUCCESS;
}
