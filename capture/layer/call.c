#include "call.h"

#include "encoder.h"
#include "stacks.h"

enum { MAX_HOOKS = 5 };

static const hook *hooks[VKT_COMMAND_COUNT][MAX_HOOKS + 1]; /* each list ends with NULL */

#define RUN_HOOKS(c, when)                                  \
    for (const hook **h = hooks[(c)->command]; *h; h++)     \
        if ((*h)->when && ((c)->stream || (*h)->always)) (*h)->when(c)

static void add_hook(const hook **list, const hook *added) {
    int count = 0;
    while (list[count]) count++;
    if (count == MAX_HOOKS) abort();
    list[count] = added;
}

void add_hooks(const hook *added, size_t count) {
    for (const hook *h = added; h < added + count; h++)
        for (int command = 0; command < VKT_COMMAND_COUNT; command++)
            if (vkt_commands[command].canonical == h->command) add_hook(hooks[command], h);
}

const void *find_chained(const void *chain, int32_t stype) {
    const vkt_chained *link = chain;
    for (int i = 0; link && i < MAX_CHAIN; i++, link = link->pNext)
        if (link->sType == stype) return link;
    return NULL;
}

static const char *name_of(const call *c) { return vkt_commands[c->command].params.name; }

static void send_blob(stream *s) {
    static const uint8_t zeros[8];
    const blob_piece *pieces = (const blob_piece *)s->blob_pieces.data;
    for (size_t i = 0; i < s->blob_pieces.size / sizeof *pieces; i++) {
        stream_send_parts(s, RECORD_BLOB_PART, NULL, pieces[i].bytes, pieces[i].size);
        stream_send_parts(s, RECORD_BLOB_PART, NULL, zeros, padded(pieces[i].size) - pieces[i].size);
    }
}

/* Sends what the encoder has left in the stream's scratch space. */
static inline void send_call(const call *c, record_kind kind, int32_t value) {
    stream *s = c->stream;
    size_t size = s->objects.size + s->args.size;
    if (UNLIKELY(size > MAX_PART)) {
        stream_send_parts(s, RECORD_BODY_PART, NULL, s->objects.data, s->objects.size);
        stream_send_parts(s, RECORD_BODY_PART, NULL, s->args.data, s->args.size);
        size = 0;
    }
    record *r = stream_reserve(s, kind, value, sizeof(record_body) + size);
    if (UNLIKELY(!r)) return;
    record_body *body = (record_body *)(r + 1);
    *body = (record_body){c->handle, s->objects.size / sizeof(listed_object), s->args.size};
    if (size) {
        if (s->objects.size) memcpy(body + 1, s->objects.data, s->objects.size);
        memcpy((uint8_t *)(body + 1) + s->objects.size, s->args.data, s->args.size);
    }
    r->stamp = stamp_now(s->channel);
    stream_publish(s, r);
}

/* False if the call cannot be recorded. */
static bool record_entry(call *c, const void *frame) {
    stream *s = c->stream;
    if (UNLIKELY(stream_encoding(s) || s->depth == MAX_CALL_DEPTH)) {
        report_loss(LOST_CALL, "calls from a signal handler, or nested too deeply");
        return false;
    }
    stream_set_encoding(s, c->command + 1u);
    encoding found = encode_call(c, false);
    if (UNLIKELY(found.failed)) {
        report_loss(LOST_CALL, "calls of %s with arguments too large to record", name_of(c));
    } else {
        uint32_t stack = stacks_take(s, c->command, frame);
        if (UNLIKELY(s->blob_pieces.size)) send_blob(s);
        RUN_HOOKS(c, before);
        send_call(c, RECORD_ENTER, entry_value(c->command, stack));
        RUN_HOOKS(c, entered);
        c->has_outputs = found.has_outputs;
        c->depth = s->depth++;
    }
    stream_set_encoding(s, 0);
    return !found.failed;
}

void *call_enter(call *c, uint16_t command, uint64_t handle, const void *args) {
    *c = (call){.command = command, .handle = handle, .args = args, .stream = stream_of_thread()};
    c->target = dispatch_of(vkt_commands[command].dispatch, handle);
    if (UNLIKELY(!c->stream || !record_entry(c, __builtin_frame_address(0)))) {
        c->stream = NULL;
        RUN_HOOKS(c, before);
        RUN_HOOKS(c, entered);
    }
    return dispatch_function(c->target, command);
}

static bool outputs_are_defined(const call *c) {
    switch (vkt_commands[c->command].canonical) {
    case CMD_vkAcquireNextImageKHR:
    case CMD_vkAcquireNextImage2KHR:
        return c->result == VK_SUCCESS || c->result == VK_SUBOPTIMAL_KHR;
    case CMD_vkCreateRayTracingPipelinesKHR:
    case CMD_vkCreateDataGraphPipelinesARM:
        if (c->result != VK_OPERATION_DEFERRED_KHR) return true;
        report_loss(LOST_EVIDENCE, "handles of pipelines whose creation was deferred");
        return false;
    /* These give a result for each element, even when the whole fails. */
    case CMD_vkCreateGraphicsPipelines:
    case CMD_vkCreateComputePipelines:
    case CMD_vkCreateRayTracingPipelinesNV:
    case CMD_vkCreateExecutionGraphPipelinesAMDX:
    case CMD_vkCreateShadersEXT:
    case CMD_vkBindBufferMemory2:
    case CMD_vkBindImageMemory2:
    case CMD_vkQueuePresentKHR:
        return c->result != VK_ERROR_VALIDATION_FAILED;
    default:
        return c->result >= 0;
    }
}

static bool record_outputs(const call *c) {
    encoding found = encode_call(c, true);
    if (found.failed) {
        report_loss(LOST_EVIDENCE, "outputs of %s that were too large to record", name_of(c));
        return false;
    }
    if (found.has_bulk_outputs) send_blob(c->stream);
    send_call(c, RECORD_OUTPUTS, c->result);
    return true;
}

static inline void record_return(const call *c) {
    stream *s = c->stream;
    record *r = stream_reserve(s, RECORD_RETURN, c->result, 0);
    if (UNLIKELY(!r)) return;
    /* A command buffer call learns nothing from other threads, so its return may be stamped early. */
    bool is_recording = vkt_commands[c->command].dispatch == VK_OBJECT_TYPE_COMMAND_BUFFER;
    r->stamp = is_recording ? stamp_no_later(s->channel) : stamp_now(s->channel);
    stream_publish(s, r);
}

void call_leave(call *c, VkResult result) {
    stream *s = c->stream;
    c->result = result;
    if (s) {
        s->depth = c->depth;
        stream_set_encoding(s, c->command + 1u);
        if (!(c->has_outputs && outputs_are_defined(c) && record_outputs(c))) record_return(c);
    }
    if (result >= 0) RUN_HOOKS(c, succeeded);
    RUN_HOOKS(c, returned);
    if (s) stream_set_encoding(s, 0);
}
