"""What the rules need to know of images, views, memory, query pools and pipelines.

Each table has the columns `key` and `born`, for `with_facts`.
"""

import polars as pl
from polars import col

from vktrace.analyzer.engine.arguments import Rows
from vktrace.analyzer.engine.columns import FLAG, KEY, NUMBER, WIDE, no_rows
from vktrace.analyzer.engine.window import Window, stack, table
from vktrace.analyzer.objects.lifetimes import OF_AN_OBJECT, created, key_of, living, swapchain_images, with_facts
from vktrace.formats.registry import registry

GRAPHICS, COMPUTE = 0, 1  # VkPipelineBindPoint
_POINTS = {"vkCreateGraphicsPipelines": GRAPHICS, "vkCreateComputePipelines": COMPUTE}

# The dynamic states that a draw needs whenever its pipeline lists them. Each is one bit of `dynamic`.
DYNAMIC_STATES = (
    *("VIEWPORT", "SCISSOR", "VIEWPORT_WITH_COUNT", "SCISSOR_WITH_COUNT", "PRIMITIVE_TOPOLOGY", "VERTEX_INPUT_EXT"),
    *("RASTERIZER_DISCARD_ENABLE", "SAMPLE_LOCATIONS_EXT", "SAMPLE_LOCATIONS_ENABLE_EXT"),
)


def is_dynamic(*states: str) -> pl.Expr:
    return col("dynamic") & sum(1 << DYNAMIC_STATES.index(state) for state in states) != 0


@table(
    columns=OF_AN_OBJECT
    | {
        "samples": (NUMBER, "its sample count"),
        "external_format": (WIDE, "its Android external format, or 0"),
    },
    commands=["vkCreateImage", *swapchain_images.commands],
    steady=True,
)
def images(window: Window) -> pl.DataFrame:
    """One row for each image, those of swapchains included."""
    external = created(window, "vkCreateImage").keep(samples="pCreateInfo.samples")
    external = external.chained("VkExternalFormatANDROID", "pCreateInfo.pNext")
    parts = [external.select("key", "born", "samples", external_format=external["externalFormat"].fill_null(0))]
    if window.among(swapchain_images.commands):
        presentable = swapchain_images(window).filter(col("born") >= window.start)
        parts.append(presentable.select("key", "born", samples=pl.lit(1, pl.Int64)))
    return window.with_earlier(images, stack(parts))


@table(
    columns=images.columns
    | {
        "image": (KEY, "the image, of which `samples` and `external_format` speak"),
        "format": (NUMBER, "the view's VkFormat"),
        "aspects": (NUMBER, "its aspect mask"),
        "first_mip": (NUMBER, "its first mip level"),
        "end_mip": (NUMBER, "one past its last mip level"),
        "first_layer": (NUMBER, "its first array layer"),
        "end_layer": (NUMBER, "one past its last array layer"),
    },
    commands=["vkCreateImageView"],
    steady=True,
)
def views(window: Window) -> pl.DataFrame:
    """One row for each image view."""
    calls = created(window, "vkCreateImageView")
    part = "pCreateInfo.subresourceRange."
    mip, layer = calls[part + "baseMipLevel"], calls[part + "baseArrayLayer"]
    fresh = calls.select(
        own=col("key"),
        at=col("born"),
        key=key_of("VkImage", calls["pCreateInfo.image"]),
        format="pCreateInfo.format",
        aspects=part + "aspectMask",
        first_mip=mip,
        end_mip=mip + calls[part + "levelCount"],
        first_layer=layer,
        end_layer=layer + calls[part + "layerCount"],
    )
    fresh = with_facts(window, fresh, images, "samples", "external_format")
    return window.with_earlier(views, fresh.rename({"key": "image", "own": "key", "at": "born"}))


@table(columns=OF_AN_OBJECT | {"size": (WIDE, "its size in bytes")}, commands=["vkAllocateMemory"], steady=True)
def allocations(window: Window) -> pl.DataFrame:
    """One row for each allocation of device memory."""
    fresh = created(window, "vkAllocateMemory").select("key", "born", size="pAllocateInfo.allocationSize")
    return window.with_earlier(allocations, fresh)


@table(
    columns=OF_AN_OBJECT
    | {
        "query_type": (NUMBER, "its VkQueryType"),
        "statistics": (NUMBER, "the pipeline statistics that it counts"),
    },
    commands=["vkCreateQueryPool"],
    steady=True,
)
def query_pools(window: Window) -> pl.DataFrame:
    """One row for each query pool."""
    calls = created(window, "vkCreateQueryPool")
    fresh = calls.select("key", "born", query_type="pCreateInfo.queryType", statistics="pCreateInfo.pipelineStatistics")
    return window.with_earlier(query_pools, fresh)


@table(
    columns=OF_AN_OBJECT
    | {
        "has_sets": (FLAG, "the layout has descriptor sets"),
        "has_constants": (FLAG, "the layout has push constants"),
    },
    commands=["vkCreatePipelineLayout"],
    steady=True,
)
def pipeline_layouts(window: Window) -> pl.DataFrame:
    """One row for each pipeline layout."""
    calls = created(window, "vkCreatePipelineLayout")
    fresh = calls.select(
        "key",
        "born",
        has_sets=calls["pCreateInfo.setLayoutCount"] > 0,
        has_constants=calls["pCreateInfo.pushConstantRangeCount"] > 0,
    )
    return window.with_earlier(pipeline_layouts, fresh)


def _dynamic_states(infos: Rows) -> pl.DataFrame:
    values = registry().enum("VkDynamicState").values
    bits = {values[f"VK_DYNAMIC_STATE_{name}"]: 1 << i for i, name in enumerate(DYNAMIC_STATES)}
    listed = infos.each("pDynamicState.pDynamicStates", index="place").select("done", "index", state="")
    bit = col("state").replace_strict(bits, default=0, return_dtype=pl.Int64)
    return listed.group_by("done", "index").agg(dynamic=bit.bitwise_or())


def _sample_locations(infos: Rows) -> pl.DataFrame:
    state = infos.chained("VkPipelineSampleLocationsStateCreateInfoEXT", "pMultisampleState.pNext")
    state = state.filter(state["sampleLocationsEnable"]).keep(grid="sampleLocationsInfo.sampleLocationGridSize")
    each = state.each("sampleLocationsInfo.pSampleLocations", index="place")
    hashed = each.select("done", "index", locations=pl.struct("grid", "place", point=each[""]).hash())
    return hashed.group_by("done", "index").agg(col("locations").bitwise_xor())


def _pipelines_of(window: Window, name: str, point: int) -> pl.DataFrame:
    calls = window.returned(name)
    infos, made = calls.each("pCreateInfos"), calls.each("pPipelines")
    found = infos.select("done", "index", key=key_of("VkPipelineLayout", infos["layout"]), point=pl.lit(point))
    if point == GRAPHICS:
        found = found.hstack(infos.select(has_vertices=infos["pVertexInputState.vertexAttributeDescriptionCount"] > 0))
        for part in (_dynamic_states(infos), _sample_locations(infos)):
            found = found.join(part, on=["done", "index"], how="left", maintain_order="left")
        settled = ~is_dynamic("SAMPLE_LOCATIONS_EXT", "SAMPLE_LOCATIONS_ENABLE_EXT").fill_null(False)
        is_linked = infos.select(linked=infos.count("pMultisampleState") == 0)["linked"]
        found = found.with_columns(locations=pl.when(settled & ~is_linked).then(col("locations").fill_null(0)))
    found = with_facts(window, found.with_columns(at="done"), pipeline_layouts, "has_sets", "has_constants")
    keys = made.select("done", "index", key=key_of("VkPipeline", made[""]))
    return found.drop("key", "at").join(keys, on=["done", "index"]).drop("index").rename({"done": "born"})


@table(
    columns=pipeline_layouts.columns
    | {
        "point": (pl.Int32, "its VkPipelineBindPoint"),
        "dynamic": (NUMBER, "a bit for each of DYNAMIC_STATES that it lists"),
        "has_vertices": (FLAG, "it has vertex attributes"),
        "locations": (WIDE, "a hash of its sample locations: 0 for the standard ones, null if it does not fix them"),
    },
    commands=_POINTS,
    steady=True,
)
def pipelines(window: Window) -> pl.DataFrame:
    """One row for each graphics or compute pipeline."""
    fresh = stack(
        [no_rows(pipelines.columns), *(_pipelines_of(window, name, _POINTS[name]) for name in window.among(_POINTS))]
    )
    return window.with_earlier(pipelines, fresh)


for facts in (images, views, allocations, query_pools, pipeline_layouts, pipelines):
    facts.carry(living)
