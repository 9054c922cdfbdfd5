"""One comparison between what a secondary inherits and the dynamic rendering around it."""

from support.program import BGRA, EXECUTE, RGBA, SECONDARIES, Program, chained
from support.verdicts import breaks, checked, each_breaks

D24S8, D32S8 = "VK_FORMAT_D24_UNORM_S8_UINT", "VK_FORMAT_D32_SFLOAT_S8_UINT"
FORMATS = {"color": (RGBA, BGRA), "depth": (D24S8, D32S8), "stencil": (D24S8, D32S8)}
CUSTOM_RESOLVE, CUSTOM_MODE, EXTERNAL_MODE = 128, 32, 16


def by_aspect(color, depth, stencil):
    return each_breaks({EXECUTE + color: "color", EXECUTE + depth: "depth", EXECUTE + stencil: "stencil"})


def rendering_to(p, aspect, flags=0, **attachment):
    place = {"pColorAttachments": [attachment]} if aspect == "color" else {f"p{aspect.title()}Attachment": attachment}
    return p.in_rendering(flags=SECONDARIES | flags, **place)


def formats(aspect, format):
    return {"pColorAttachmentFormats": [format]} if aspect == "color" else {f"{aspect}AttachmentFormat": format}


@breaks(EXECUTE + "colorAttachmentCount-06027")
def test_color_count(p, bad):
    p.execute(p.in_rendering(p.view(), p.view()), p.for_rendering(*[RGBA] * (1 if bad else 2)))


@breaks(EXECUTE + "viewMask-06031")
def test_view_mask(p, bad):
    p.new_device(chained("PHYSICAL_DEVICE_MULTIVIEW_FEATURES", multiview=1))
    p.execute(p.in_rendering(viewMask=3), p.for_rendering(viewMask=1 if bad else 3))


@by_aspect("imageView-06028", "pDepthAttachment-06029", "pStencilAttachment-06030")
def test_format(p, bad, aspect):
    primary = rendering_to(p, aspect, imageView=p.view(FORMATS[aspect][0]))
    p.execute(primary, p.for_rendering(**formats(aspect, FORMATS[aspect][bad])))


@by_aspect("imageView-07606", "pDepthAttachment-06774", "pStencilAttachment-06775")
def test_format_of_an_absent_attachment(p, bad, aspect):
    p.execute(rendering_to(p, aspect), p.for_rendering(**formats(aspect, FORMATS[aspect][0] if bad else 0)))


@by_aspect("pNext-06035", "pNext-06036", "pNext-06037")
def test_rasterization_samples(p, bad, aspect):
    format = FORMATS[aspect][0]
    primary = rendering_to(p, aspect, imageView=p.view(format, samples=4))
    p.execute(primary, p.for_rendering(**formats(aspect, format), rasterizationSamples=1 if bad else 4))


@by_aspect("pNext-06032", "pNext-06033", "pNext-06034")
def test_samples_of_each_attachment(p, bad, aspect):
    format, samples = FORMATS[aspect][0], 2 if bad else 4
    counts = {"pColorAttachmentSamples": [samples]} if aspect == "color" else {"depthStencilAttachmentSamples": samples}
    secondary = p.for_rendering(
        **formats(aspect, format), chain=[chained("ATTACHMENT_SAMPLE_COUNT_INFO_AMD", **counts)]
    )
    p.execute(rendering_to(p, aspect, imageView=p.view(format, samples=4)), secondary)


def test_multisampled_rendering_to_a_single_sampled_view():
    p = Program()
    upsampled = chained("MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_INFO_EXT", multisampledRenderToSingleSampledEnable=1)
    p.execute(p.in_rendering(p.view(), pNext=upsampled), p.for_rendering(RGBA, rasterizationSamples=4))
    assert checked(p).findings == []


@breaks(EXECUTE + "pNext-06035")
def test_swapchain_image_has_one_sample(p, bad):
    [image] = p.vkGetSwapchainImagesKHR(p.device, p.vkCreateSwapchainKHR(p.device, {}))
    p.execute(p.in_rendering(p.view(image=image)), p.for_rendering(RGBA, rasterizationSamples=4 if bad else 1))


def custom_resolve(p, aspect, inherited_format, has_target=True, resolving=False, samples=4):
    format = FORMATS[aspect][0]
    target = {"resolveMode": CUSTOM_MODE, "resolveImageView": p.view(format)} if has_target else {}
    primary = rendering_to(p, aspect, CUSTOM_RESOLVE, imageView=p.view(format, samples=4), **target)
    if resolving:
        p.vkCmdBeginCustomResolveEXT(primary)
    link = chained("CUSTOM_RESOLVE_CREATE_INFO_EXT", customResolve=resolving, **formats(aspect, inherited_format))
    p.execute(
        primary,
        p.for_rendering(**formats(aspect, format), flags=CUSTOM_RESOLVE, rasterizationSamples=samples, chain=[link]),
    )


@by_aspect("resolveImageView-11533", "pDepthAttachment-11535", "pStencilAttachment-11536")
def test_custom_resolve_format(p, bad, aspect):
    custom_resolve(p, aspect, FORMATS[aspect][bad])


@by_aspect("resolveImageView-11534", "pDepthAttachment-11537", "pStencilAttachment-11538")
def test_custom_resolve_format_with_no_target(p, bad, aspect):
    custom_resolve(p, aspect, FORMATS[aspect][0] if bad else 0, has_target=False)


@by_aspect("resolveImageView-11526", "pDepthAttachment-11527", "pStencilAttachment-11528")
def test_samples_while_resolving(p, bad, aspect):
    custom_resolve(p, aspect, FORMATS[aspect][0], resolving=True, samples=4 if bad else 1)


@breaks(EXECUTE + "colorAttachmentCount-11532")
def test_custom_resolve_count(p, bad):
    link = chained("CUSTOM_RESOLVE_CREATE_INFO_EXT", pColorAttachmentFormats=[] if bad else [0])
    p.execute(
        p.in_rendering(0, flags=SECONDARIES | CUSTOM_RESOLVE), p.for_rendering(0, flags=CUSTOM_RESOLVE, chain=[link])
    )


def external_resolve(p, inherited_format=7, samples=1):
    image = p.image(0, pNext=chained("EXTERNAL_FORMAT_ANDROID", externalFormat=7))
    primary = p.in_rendering({"resolveMode": EXTERNAL_MODE, "resolveImageView": p.view(0, image=image)})
    link = chained("EXTERNAL_FORMAT_ANDROID", externalFormat=inherited_format)
    p.execute(primary, p.for_rendering(0, rasterizationSamples=samples, chain=[link]))


@breaks(EXECUTE + "pNext-09299")
def test_external_format(p, bad):
    external_resolve(p, inherited_format=8 if bad else 7)


@breaks(EXECUTE + "pNext-09300")
def test_samples_of_an_external_resolve(p, bad):
    external_resolve(p, samples=4 if bad else 1)


@breaks(
    EXECUTE + "pCommandBuffers-09504",
    causes="vkCmdBeginRendering vkCmdSetRenderingAttachmentLocationsKHR vkBeginCommandBuffer",
)
def test_attachment_locations(p, bad):
    primary, swapped = (
        p.in_rendering(0, 0),
        chained("RENDERING_ATTACHMENT_LOCATION_INFO", pColorAttachmentLocations=[1, 0]),
    )
    p.vkCmdSetRenderingAttachmentLocationsKHR(primary, swapped)
    p.execute(primary, p.for_rendering(0, 0, chain=() if bad else [swapped]))


@breaks(EXECUTE + "pCommandBuffers-09505")
def test_input_indices_are_reset_by_the_next_pass(p, bad):
    primary = p.in_rendering(0)
    moved = chained(
        "RENDERING_INPUT_ATTACHMENT_INDEX_INFO", pColorAttachmentInputIndices=[0], pDepthInputAttachmentIndex=1
    )
    p.vkCmdSetRenderingInputAttachmentIndices(primary, moved)
    p.vkCmdEndRendering(primary)
    spelled_out = moved | {"pDepthInputAttachmentIndex": None}
    p.execute(p.in_rendering(0, buffer=primary), p.for_rendering(0, chain=[moved if bad else spelled_out]))
