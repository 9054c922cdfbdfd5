"""Vulkan programs for tests, written call by call and checked with no GPU."""

import tempfile
from itertools import count
from pathlib import Path

from vktrace.analyzer.check import check_trace
from vktrace.formats.builder import TraceBuilder
from vktrace.formats.reader import TraceFile

ONCE, CONTINUE, SIMULTANEOUS = 1, 2, 4
RESETTABLE = "VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT"
RGBA, BGRA = "VK_FORMAT_R8G8B8A8_UNORM", "VK_FORMAT_B8G8R8A8_UNORM"
EXECUTE = "VUID-vkCmdExecuteCommands-"
REFUSED = "VK_ERROR_VALIDATION_FAILED_EXT"
INLINE, SECONDARIES, INLINE_AND_SECONDARIES = 0, 1, 1000451000
GRAPHICS_FAMILY, COMPUTE_FAMILY, VIDEO_FAMILY = range(3)


def chained(stype, **members):
    """A struct for a pNext chain."""
    return {"sType": f"VK_STRUCTURE_TYPE_{stype}", **members}


class Program(TraceBuilder):
    """A trace that starts with a device, two queues of one family, and a pool whose buffers can be reset."""

    def __init__(self, first_handle=0x1000):
        super().__init__()
        self._handles = count(first_handle, 0x10)
        self._tolerated = set()
        self.instance = self.vkCreateInstance({})
        [self.gpu] = self.vkEnumeratePhysicalDevices(self.instance)
        families = [{"queueFlags": flags, "queueCount": 2} for flags in (7, 6, 32)]
        self.vkGetPhysicalDeviceQueueFamilyProperties(self.gpu, pQueueFamilyProperties=families)
        self.new_device()

    def new_device(self, *chain, dynamic_rendering=True, **features):
        """Makes a device with these core features and feature structs, and uses it from now on."""
        chain += (chained("PHYSICAL_DEVICE_DYNAMIC_RENDERING_FEATURES", dynamicRendering=dynamic_rendering),)
        self.device = self.vkCreateDevice(self.gpu, {"pNext": chain, "pEnabledFeatures": features})
        self.queue, self.other_queue = (self.vkGetDeviceQueue(self.device, GRAPHICS_FAMILY, i) for i in range(2))
        self.pool = self.new_pool(RESETTABLE)
        return self.device

    def support_all_commands(self):
        """Has the graphics family do video, optical flow and data graphs too."""
        self.vkGetPhysicalDeviceQueueFamilyProperties(self.gpu, pQueueFamilyProperties=[{"queueFlags": 0x567}])

    def allow_nesting(self, **more):
        self.new_device(chained("PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_FEATURES_EXT", nestedCommandBuffer=1, **more))

    def new_pool(self, flags=0, family=GRAPHICS_FAMILY):
        return self.vkCreateCommandPool(self.device, {"flags": flags, "queueFamilyIndex": family})

    def allocate(self, secondary=False, pool=None, handle=None):
        info = {"commandPool": pool or self.pool, "level": int(secondary), "commandBufferCount": 1}
        return self.vkAllocateCommandBuffers(self.device, info, **({"pCommandBuffers": [handle]} if handle else {}))[0]

    def begin(self, buffer, flags=0, **inheritance):
        self.vkBeginCommandBuffer(buffer, {"flags": flags, "pInheritanceInfo": inheritance})
        return buffer

    def end(self, buffer):
        self.vkEndCommandBuffer(buffer)
        return buffer

    def free(self, *buffers, pool=None):
        self.vkFreeCommandBuffers(self.device, pool or self.pool, pCommandBuffers=buffers)

    def primary(self, flags=0, pool=None):
        """A primary that is recording."""
        buffer = self.allocate(pool=pool)
        self.vkBeginCommandBuffer(buffer, {"flags": flags})
        return buffer

    def open_secondary(self, flags=0, pool=None, **inheritance):
        return self.begin(self.allocate(True, pool), flags, **inheritance)

    def secondary(self, flags=0, pool=None, **inheritance):
        """An empty secondary that is executable."""
        return self.end(self.open_secondary(flags, pool, **inheritance))

    def execute(self, parent, *secondaries):
        self.vkCmdExecuteCommands(parent, pCommandBuffers=secondaries)
        return parent

    def wrapping(self, *secondaries, flags=0):
        """An executable primary that executes these."""
        return self.end(self.execute(self.primary(flags), *secondaries))

    def submit(self, *buffers, fence=0, queue=None, wait=(), signal=()):
        """Waits and signals are semaphores, or pairs of a timeline and a value."""
        waits, signals = ([s if isinstance(s, tuple) else (s, 0) for s in side] for side in (wait, signal))
        values = chained(
            "TIMELINE_SEMAPHORE_SUBMIT_INFO",
            pWaitSemaphoreValues=[value for _, value in waits],
            pSignalSemaphoreValues=[value for _, value in signals],
        )
        batch = {
            "pNext": values if any(value for _, value in waits + signals) else None,
            "pWaitSemaphores": [semaphore for semaphore, _ in waits],
            "pWaitDstStageMask": ["VK_PIPELINE_STAGE_ALL_COMMANDS_BIT"] * len(waits),
            "pSignalSemaphores": [semaphore for semaphore, _ in signals],
            "pCommandBuffers": buffers,
        }
        self.vkQueueSubmit(queue or self.queue, pSubmits=[batch], fence=fence)
        return fence

    def submit2(self, *buffers, fence=0, queue=None, wait=(), signal=(), stages="VK_PIPELINE_STAGE_2_ALL_COMMANDS_BIT"):
        def infos(side):
            pairs = (s if isinstance(s, tuple) else (s, 0) for s in side)
            return [{"semaphore": semaphore, "value": value, "stageMask": stages} for semaphore, value in pairs]

        batch = {
            "pWaitSemaphoreInfos": infos(wait),
            "pSignalSemaphoreInfos": infos(signal),
            "pCommandBufferInfos": [{"commandBuffer": buffer} for buffer in buffers],
        }
        self.vkQueueSubmit2(queue or self.queue, pSubmits=[batch], fence=fence)
        return fence

    def idle(self):
        self.vkDeviceWaitIdle(self.device)

    def fence(self, **info):
        return self.vkCreateFence(self.device, info)

    def wait_for(self, *fences, all=True, result=None):
        self.vkWaitForFences(self.device, pFences=fences, waitAll=all, result=result)

    def semaphore(self):
        return self.vkCreateSemaphore(self.device, {})

    def timeline(self, initial=0):
        kind = chained("SEMAPHORE_TYPE_CREATE_INFO", semaphoreType=1, initialValue=initial)
        return self.vkCreateSemaphore(self.device, {"pNext": kind})

    def wait_until(self, timeline, value, result=None):
        self.vkWaitSemaphores(self.device, {"pSemaphores": [timeline], "pValues": [value]}, result=result)

    def memory(self):
        return self.vkAllocateMemory(self.device, {"allocationSize": 65536})

    def buffer(self, memory=None):
        buffer = self.vkCreateBuffer(self.device, {"size": 256})
        self.vkBindBufferMemory(self.device, buffer, memory or self.memory())
        return buffer

    def addressed_buffer(self, address, size):
        buffer = self.vkCreateBuffer(self.device, {"size": size})
        self.vkGetBufferDeviceAddress(self.device, {"buffer": buffer}, **{"return": address})
        return buffer

    def filling(self, buffer, flags=0):
        """An executable secondary that uses the buffer."""
        secondary = self.open_secondary(flags)
        self.vkCmdFillBuffer(secondary, buffer, 0, 4)
        return self.end(secondary)

    def image(self, format=RGBA, samples=1, memory=None, **info):
        image = self.vkCreateImage(self.device, {"format": format, "samples": samples, **info})
        self.vkBindImageMemory(self.device, image, memory or self.memory())
        return image

    def view(self, format=RGBA, samples=1, image=None, mip=0):
        part = {"aspectMask": 1, "baseMipLevel": mip, "levelCount": 1, "layerCount": 1}
        return self.vkCreateImageView(
            self.device, {"image": image or self.image(format, samples), "format": format, "subresourceRange": part}
        )

    def has_limits(self, *structs):
        self.vkGetPhysicalDeviceProperties2(self.gpu, {"pNext": structs})

    def render_pass(self, *formats, subpasses=1, **info):
        """Each subpass draws to all the attachments."""
        attachments = [{"format": format, "samples": 1} for format in formats or [RGBA]]
        subpass = {"pColorAttachments": [{"attachment": i} for i in range(len(attachments))]}
        return self.vkCreateRenderPass(
            self.device, {"pAttachments": attachments, "pSubpasses": [subpass] * subpasses} | info
        )

    def framebuffer(self, render_pass, view=None):
        return self.vkCreateFramebuffer(self.device, {"renderPass": render_pass, "pAttachments": [view or self.view()]})

    def in_pass(self, render_pass, contents=SECONDARIES, framebuffer=None, **info):
        """A primary that is inside the pass."""
        primary = self.primary()
        info |= {"renderPass": render_pass, "framebuffer": framebuffer or self.framebuffer(render_pass)}
        self.vkCmdBeginRenderPass(primary, info, contents)
        return primary

    def in_rendering(self, *colors, flags=SECONDARIES, buffer=None, **info):
        """A buffer that is inside dynamic rendering. Colors are views, or whole attachments."""
        buffer = buffer or self.primary()
        attachments = [color if isinstance(color, dict) else {"imageView": color} for color in colors]
        self.vkCmdBeginRendering(buffer, {"flags": flags, "pColorAttachments": attachments} | info)
        return buffer

    def for_rendering(self, *formats, chain=(), end=True, **info):
        """A secondary that continues dynamic rendering."""
        info = {"pColorAttachmentFormats": formats, "rasterizationSamples": 1} | info
        secondary = self.open_secondary(
            CONTINUE, pNext=[chained("COMMAND_BUFFER_INHERITANCE_RENDERING_INFO", **info), *chain]
        )
        return self.end(secondary) if end else secondary

    def query_pool(self, kind=0, **info):
        """Eight queries, which have not been reset."""
        return self.vkCreateQueryPool(self.device, {"queryType": kind, "queryCount": 8} | info)

    def query(self, buffer, pool, query=0):
        self.vkCmdBeginQuery(buffer, pool, query)
        self.vkCmdEndQuery(buffer, pool, query)
        return buffer

    def pipeline(self, **info):
        return self.vkCreateGraphicsPipelines(self.device, pCreateInfos=[info])[0]

    def name(self, handle, text, kind="COMMAND_BUFFER"):
        info = {"objectType": f"VK_OBJECT_TYPE_{kind}", "objectHandle": handle, "pObjectName": text}
        self.vkSetDebugUtilsObjectNameEXT(self.device, info)
        return handle

    def tolerate(self, id):
        """Leaves the findings of a rule out of `check`, where a test of something else cannot avoid them."""
        self._tolerated.add(id)

    def check(self, **options):
        with tempfile.TemporaryDirectory() as folder, TraceFile(self.save(Path(folder, "test.arrow"))) as trace:
            report = check_trace(trace, **options)
        report.findings = [finding for finding in report.findings if finding.id not in self._tolerated]
        return report

    def ids(self, **options):
        """The IDs of the findings, in the order of their calls."""
        return [finding.id for finding in self.check(**options).findings]
