"""Captures that the tests of the reader share."""

import struct

from support.filled import everything
from support.gfxr import CALL_IDS, Capture

RGBA, DEPTH_STENCIL = "VK_FORMAT_R8G8B8A8_UNORM", "VK_FORMAT_D32_SFLOAT_S8_UINT"
TRANSFER_SRC, TRANSFER_DST, PRESENT_SRC = 6, 7, 1000001002
RED, GREEN, BLUE, WHITE = b"\xff\0\0\xff", b"\0\xff\0\xff", b"\0\0\xff\xff", b"\xff" * 4
ALL_COMMANDS = 1 << 16


def started(features=(), extensions=()):
    """A capture with a device, as `.device`."""
    capture = Capture()
    _make_device(capture, features, extensions)
    return capture


def _make_device(capture, features=(), extensions=(), in_snapshot=False):
    application = {"pApplicationName": "game", "apiVersion": 1 << 22 | 2 << 12}
    surfaces = ["VK_KHR_surface", "VK_KHR_win32_surface", "VK_KHR_android_surface"]
    capture.instance = capture.vkCreateInstance({"pApplicationInfo": application, "ppEnabledExtensionNames": surfaces})
    [gpu] = capture.vkEnumeratePhysicalDevices(capture.instance, 1)
    capture.metadata(11, "Q36xI8s", gpu, 8, b"Some GPU")
    if in_snapshot:  # memory on the device, coherent memory on the host, and cached memory on the host
        capture.metadata(12, "QII6IQI", gpu, 3, 1, 1, 0, 6, 0, 10, 0, 1 << 30, 1)
    wanted = {"pQueueCreateInfos": [{"pQueuePriorities": [1.0]}], "ppEnabledExtensionNames": list(extensions)}
    capture.device = capture.vkCreateDevice(gpu, wanted | {"pNext": list(features)})
    capture.queue = capture.vkGetDeviceQueue(capture.device)


def in_snapshot(features=(), extensions=()):
    capture = Capture()
    capture.marker(begins=True)
    _make_device(capture, features, extensions, in_snapshot=True)
    return capture


def every_call():
    """Each command that GFXReconstruct knows, and each chained struct, with every member set. Templates apart."""
    capture = Capture()
    for name, values in everything():
        has_template_data = "'descriptorUpdateTemplate'" in str(values) and "'pData'" in str(values)
        if name in CALL_IDS and not has_template_data:
            capture.call(name, **values)
    return capture


def _bound(capture, resource, bind, memory_type, offset=0):
    memory = capture.vkAllocateMemory(capture.device, {"allocationSize": 1 << 16, "memoryTypeIndex": memory_type})
    capture.call(bind, capture.device, resource, memory, offset)
    return resource


def new_buffer(capture, memory_type):
    buffer = capture.vkCreateBuffer(capture.device, {"size": 4, "usage": "VK_BUFFER_USAGE_TRANSFER_SRC_BIT"})
    return _bound(capture, buffer, "vkBindBufferMemory", memory_type, offset=256)


def new_image(capture, format_, usage, **info):
    size = {"extent": {"width": 2, "height": 2, "depth": 1}, "mipLevels": 1, "arrayLayers": 1, "samples": 1}
    image = capture.vkCreateImage(capture.device, {"imageType": 1, "format": format_, "usage": usage} | size | info)
    return _bound(capture, image, "vkBindImageMemory", 0)


def fill_image(capture, image, aspect, layout, *levels):
    data = b"".join(levels)
    fields = capture.device, image, len(data), aspect, layout, len(levels), *map(len, levels)
    capture.metadata(8, f"3Q3I{len(levels)}Q", *fields, data=data)


def _present(capture, swapchain, image, buffers, texture):
    """Copies a pixel from each buffer, and the texture's second level, to an image that was acquired long ago."""
    pool = capture.vkCreateCommandPool(capture.device, {})
    [commands] = capture.vkAllocateCommandBuffers(capture.device, {"commandPool": pool, "commandBufferCount": 1})
    capture.vkBeginCommandBuffer(commands, {})
    color, pixel = {"aspectMask": 1, "layerCount": 1}, {"width": 1, "height": 1, "depth": 1}
    for x, buffer in enumerate(buffers):
        region = {"imageSubresource": color, "imageOffset": {"x": x}, "imageExtent": pixel}
        capture.vkCmdCopyBufferToImage(commands, buffer, image, TRANSFER_DST, pRegions=[region])
    region = {
        "srcSubresource": color | {"mipLevel": 1},
        "dstSubresource": color,
        "dstOffset": {"x": 3},
        "extent": pixel,
    }
    capture.vkCmdCopyImage(commands, texture, TRANSFER_SRC, image, TRANSFER_DST, pRegions=[region])
    barrier = {"oldLayout": TRANSFER_DST, "newLayout": PRESENT_SRC, "image": image}
    barrier["subresourceRange"] = color | {"levelCount": 1}
    capture.vkCmdPipelineBarrier(commands, ALL_COMMANDS, ALL_COMMANDS, pImageMemoryBarriers=[barrier])
    capture.vkEndCommandBuffer(commands)
    capture.vkQueueSubmit(capture.queue, pSubmits=[{"pCommandBuffers": [commands]}])
    capture.vkQueueWaitIdle(capture.queue)
    capture.vkQueuePresentKHR(capture.queue, {"pSwapchains": [swapchain], "pImageIndices": [1]})


def trimmed(create_surface="vkCreateWin32SurfaceKHR"):
    """From a discrete GPU. Its one frame is a red, a green, a blue and a white pixel, all out of its snapshot."""
    capture = in_snapshot(extensions=["VK_KHR_swapchain"])
    device = capture.device
    surface = capture.call(create_surface, capture.instance, {})
    info = {"surface": surface, "imageFormat": RGBA, "imageExtent": {"width": 4, "height": 1}, "imageArrayLayers": 1}
    swapchain = capture.vkCreateSwapchainKHR(device, info | {"imageUsage": 2, "minImageCount": 2, "oldSwapchain": 7})
    images = capture.vkGetSwapchainImagesKHR(device, swapchain, 2, [8, 9])
    buffers = [new_buffer(capture, memory_type) for memory_type in range(3)]
    texture = new_image(capture, RGBA, "VK_IMAGE_USAGE_TRANSFER_SRC_BIT", mipLevels=2)
    depth = new_image(capture, DEPTH_STENCIL, "VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT")
    capture.metadata(5, "3Q", device, 0, 0)
    for buffer, color in zip(buffers, (RED, GREEN, BLUE), strict=True):
        capture.metadata(7, "3Q", device, buffer, 4, data=color)
    fill_image(capture, texture, 1, TRANSFER_SRC, RED * 4 + bytes(48), WHITE)
    fill_image(capture, depth, 2, 3, struct.pack("<4f", 0, 0.25, 0.5, 1))
    fill_image(capture, depth, 4, 3, bytes(4))
    capture.metadata(6, "Q", device)
    states = images[0], 0, PRESENT_SRC, False, images[1], 1, TRANSFER_DST, True
    capture.metadata(4, "2Q2I" + "Q3I28x" * 2, device, swapchain, 0, 2, *states)
    capture.marker(begins=False)
    _present(capture, swapchain, images[1], buffers, texture)
    return capture


def with_descriptors():
    """Updates and pushes each kind of descriptor through a template. Binding 0 has an immutable sampler."""
    capture = started()
    device = capture.device
    bindings = [{"binding": 0, "descriptorType": 1, "pImmutableSamplers": [5]}, {"binding": 1, "descriptorType": 1}]
    layout = capture.vkCreateDescriptorSetLayout(device, {"pBindings": bindings})
    pipeline_layout = capture.vkCreatePipelineLayout(device, {"pSetLayouts": [0, layout]})
    [set_] = capture.vkAllocateDescriptorSets(device, {"descriptorPool": 6, "pSetLayouts": [layout]})
    image = {"sampler": 11, "imageView": 12, "imageLayout": 1}
    inline = {"sType": "VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_INLINE_UNIFORM_BLOCK", "pData": b"abcd"}
    structures = {"sType": "VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_ACCELERATION_STRUCTURE_KHR"}
    kinds = [
        (1, 1, {"pImageInfo": [image]}),
        (1, 2, {"pImageInfo": [image, image | {"imageView": 13}]}),
        (6, 1, {"pBufferInfo": [{"buffer": 14, "offset": 16, "range": 32}]}),
        (1000138000, 4, {"pNext": inline}),
        (4, 1, {"pTexelBufferView": [15]}),
        (1000150000, 1, {"pNext": structures | {"pAccelerationStructures": [16]}}),
        (0, 1, {"pImageInfo": [image]}),
    ]
    entries = [{"dstBinding": i, "descriptorType": kind, "descriptorCount": n} for i, (kind, n, _) in enumerate(kinds)]
    writes = [entry | data | {"dstSet": set_} for entry, (_, _, data) in zip(entries, kinds, strict=True)]
    template = capture.vkCreateDescriptorUpdateTemplate(device, {"pDescriptorUpdateEntries": entries})
    pushed = {"layout": pipeline_layout, "set": 1}
    capture.vkUpdateDescriptorSets(device, pDescriptorWrites=writes)
    capture.vkUpdateDescriptorSetWithTemplateKHR(device, set_, template, writes)
    capture.vkCmdPushDescriptorSet(7, **pushed, pDescriptorWrites=writes)
    capture.vkCmdPushDescriptorSetWithTemplate(7, template, **pushed, pData=writes)
    capture.vkCmdPushDescriptorSetWithTemplate2(7, pushed | {"descriptorUpdateTemplate": template, "pData": writes})
    capture.vkResetDescriptorPool(device, 6)
    return capture
