"""What replay does about that which the device lacks: it adapts, or it refuses before it starts."""

import struct

import pytest

from support import vktrace
from support.program import RGBA, chained
from support.programs import CRASH, LAVAPIPE
from support.replays import replayed, with_queues, wrapping
from vktrace.formats.errors import VktraceError

DEPTH = "VK_FORMAT_D24_UNORM_S8_UINT"
SPIRV_HEADER = (0x07230203, 0x10000, 0, 10, 0)
INT64, DRAW_INDEX, MULTISAMPLED_IMAGE = (
    (2 << 16 | 17, 11),
    (4 << 16 | 71, 1, 11, 4426),
    (9 << 16 | 25, 1, 2, 1, 0, 0, 1, 1, 0),
)
LACKED = ["VK_EXT_transform_feedback", "VK_EXT_multi_draw", "VK_KHR_pipeline_library", "VK_KHR_maintenance5"]


@pytest.fixture(scope="module")
def lesser(built_programs):
    return wrapping("lesser_driver", LAVAPIPE, built_programs) | {"LACKS": " ".join(LACKED)}


@pytest.fixture
def p():
    extensions = [*LACKED, "VK_EXT_graphics_pipeline_library", "VK_KHR_external_semaphore_win32"]
    return with_queues(ppEnabledExtensionNames=extensions, pEnabledFeatures={"shaderInt64": 1, "wideLines": 1})


def shader(p, instruction):
    words = (*SPIRV_HEADER, *instruction)
    p.vkCreateShaderModule(p.device, {"pCode": struct.pack(f"<{len(words)}I", *words)})


def image(p, format=RGBA, usage="VK_IMAGE_USAGE_TRANSFER_DST_BIT", samples=1, width=4):
    shape = {"imageType": 1, "extent": {"width": width, "height": 4, "depth": 1}, "mipLevels": 1, "arrayLayers": 1}
    return p.vkCreateImage(p.device, {"format": format, "usage": usage, "samples": samples, **shape})


def copy_to_depth(p):
    region = {"imageSubresource": {"aspectMask": "VK_IMAGE_ASPECT_DEPTH_BIT"}}
    p.vkCmdCopyBufferToImage(p.primary(), p.buffer(), image(p, DEPTH), pRegions=[region])


def index_of_multi_draw(p):
    shader(p, DRAW_INDEX)
    p.vkCmdDrawMultiEXT(p.primary(), pVertexInfo=[{}, {}], stride=8)


def reading_samples(p):
    shader(p, MULTISAMPLED_IMAGE)
    image(p, samples=8)


def second_stream(p):
    stream = chained("PIPELINE_RASTERIZATION_STATE_STREAM_CREATE_INFO_EXT", rasterizationStream=1)
    p.pipeline(pRasterizationState={"pNext": stream})


USES = {
    "VK_EXT_transform_feedback, for vkCmdBeginTransformFeedbackEXT": lambda p: p.vkCmdBeginTransformFeedbackEXT(
        p.primary()
    ),
    "VK_EXT_transform_feedback, for VkPipelineRasterizationStateStream": second_stream,
    "VK_EXT_transform_feedback, for VK_QUERY_TYPE": lambda p: p.vkCreateQueryPool(
        p.device, {"queryType": "VK_QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT"}
    ),
    "VK_KHR_pipeline_library, for VK_PIPELINE_CREATE_LIBRARY_BIT": lambda p: p.pipeline(
        flags="VK_PIPELINE_CREATE_LIBRARY_BIT_KHR"
    ),
    "shaderInt64, for shaders": lambda p: shader(p, INT64),
    "wideLines": lambda p: p.vkCmdSetLineWidth(p.primary(), 2.0),
    "images of VK_FORMAT_BC7_UNORM_BLOCK": lambda p: image(
        p, "VK_FORMAT_BC7_UNORM_BLOCK", "VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT"
    ),
    "as large as 1048576x4x1": lambda p: image(p, width=1 << 20),
    "maxPushConstantsSize": lambda p: p.vkCreatePipelineLayout(p.device, {"pPushConstantRanges": [{"size": 1 << 16}]}),
    "depth image whose bytes": copy_to_depth,
    "index of the draw": index_of_multi_draw,
    "read single samples": reading_samples,
}


@pytest.mark.parametrize("cause", USES)
def test_a_use_of_what_the_device_lacks_is_refused_beforehand(p, lesser, trace, cause):
    USES[cause](p)
    with pytest.raises(VktraceError, match=rf"cannot replay .* on lesser driver: .*{cause}.*call {p.last}\)"):
        replayed(p.save(trace), lesser)


def test_what_goes_with_an_extension_is_dropped_with_it(p, lesser, trace):
    export = chained("EXPORT_SEMAPHORE_CREATE_INFO", handleTypes="VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_OPAQUE_WIN32_BIT")
    p.vkCreateSemaphore(p.device, {"pNext": export})
    usage = "VK_BUFFER_USAGE_2_TRANSFER_DST_BIT|VK_BUFFER_USAGE_2_TRANSFORM_FEEDBACK_BUFFER_BIT_EXT"
    wide = chained("BUFFER_USAGE_FLAGS_2_CREATE_INFO", usage=usage)
    p.vkCreateBuffer(p.device, {"size": 16, "pNext": wide})
    p.vkCmdPipelineBarrier(p.primary(), "VK_PIPELINE_STAGE_TRANSFORM_FEEDBACK_BIT_EXT", "VK_PIPELINE_STAGE_HOST_BIT")
    image(p, samples=8)
    done, said = replayed(p.save(trace), lesser, validate=True)
    assert (done.failure, done.messages) == ("", [])
    assert all(text in said for text in ("VK_EXT_graphics_pipeline_library", "4 samples stand in for 8"))


def test_force_tries_anyway_and_a_failure_names_the_omission(p, null_driver, trace):
    p.vkCmdBeginTransformFeedbackEXT(p.primary())
    p.vkCmdSetStencilReference(p.primary(), 1, CRASH)
    faulty = null_driver | {"NULL_DRIVER_FAULTS": "1"}
    refused = vktrace("replay", p.save(trace), env=faulty)
    assert (refused.returncode, "--force" in refused.stderr, "crashed" in refused.stdout) == (2, True, False)
    forced = vktrace("replay", trace, "--force", env=faulty)
    ending = forced.stdout.splitlines()[-1]
    assert (forced.returncode, ending.startswith("the replay crashed with SIGSEGV")) == (1, True)
    assert "vkCmdBeginTransformFeedbackEXT" in ending


def imported_memory(p):
    p.vkAllocateMemory(
        p.device, {"pNext": chained("IMPORT_MEMORY_WIN32_HANDLE_INFO_KHR", handle=5), "allocationSize": 4}
    )


def calls_only(p):
    p.info.memory = False
    p.vkMapMemory(p.device, p.memory(), ppData=1)


@pytest.mark.parametrize(("gap", "cause"), [(imported_memory, "VkImportMemoryWin32"), (calls_only, "--calls-only")])
def test_no_pictures_are_taken_without_the_contents_of_memory(p, null_driver, trace, gap, cause):
    gap(p)
    assert cause in replayed(p.save(trace), null_driver)[1]
    with pytest.raises(VktraceError, match=f"cannot replay .*{cause}"):
        replayed(trace, null_driver, screenshots=((1, 1),))


@pytest.mark.parametrize("platform", ["Win32", "Android"])
def test_the_windows_of_other_platforms_are_offscreen(trace, tmp_path, platform):
    extensions = ["VK_KHR_swapchain", "VK_EXT_full_screen_exclusive", "VK_EXT_swapchain_maintenance1"]
    surfaces = ["VK_KHR_surface", f"VK_KHR_{platform.lower()}_surface"]
    p = with_queues(instance_extensions=surfaces, ppEnabledExtensionNames=extensions)
    surface = p.call(f"vkCreate{platform}SurfaceKHR", p.instance, {"hwnd" if platform == "Win32" else "window": 0x1234})
    monitor = chained("SURFACE_FULL_SCREEN_EXCLUSIVE_WIN32_INFO_EXT", hmonitor=0x55)
    shape = {"imageFormat": RGBA, "imageExtent": {"width": 4, "height": 4}, "imageArrayLayers": 1, "imageUsage": 16}
    swapchain = p.vkCreateSwapchainKHR(p.device, {"pNext": monitor, "surface": surface, **shape})
    p.vkAcquireFullScreenExclusiveModeEXT(p.device, swapchain)
    p.vkGetSwapchainImagesKHR(p.device, swapchain, pSwapchainImages=[0x99])
    fence = p.fence()
    presented = chained("SWAPCHAIN_PRESENT_FENCE_INFO_KHR", pFences=[fence])
    p.vkQueuePresentKHR(p.queue, {"pNext": presented, "pSwapchains": [swapchain], "pImageIndices": [0]})
    p.wait_for(fence)
    done, said = replayed(p.save(trace), LAVAPIPE, screenshots=((1, 1),), screenshot_dir=tmp_path)
    assert (done.failure, len(done.screenshots), "not reproduced" in said) == ("", 1, False)


def test_a_format_that_only_android_knows_is_refused(p, null_driver, trace):
    p.vkCreateImage(p.device, {"pNext": chained("EXTERNAL_FORMAT_ANDROID", externalFormat=0x7FA30C06)})
    with pytest.raises(VktraceError, match="only Android knows"):
        replayed(p.save(trace), null_driver)
