"""Which recordings a destroy or an update invalidates.

Destroys are few and references many, so the loss travels upward: from memory to the image, to its view, to the
framebuffer or descriptor set. Only then does it meet the references of the recordings.
"""

from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import COMMAND, HANDLE, KEY, MOMENT, NUMBER, OBJECT_TYPE, Columns
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, TICK, entry, first_after
from vktrace.analyzer.engine.window import Window, empty, member_of, stack, table
from vktrace.analyzer.objects.descriptors import contents, updates
from vktrace.analyzer.objects.lifetimes import death_after, deaths, key_of, object_type
from vktrace.analyzer.recordings.command_buffers import in_recordings, namings_of, open_recordings, recordings
from vktrace.analyzer.recordings.inheritance import inherited
from vktrace.formats.registry import registry

# What a command buffer depends on once a command names it, and the rule that its destruction has. Pipeline layouts and
# update templates are absent: a buffer does not need them after recording.
IN_USE_RULES = {
    "VkAccelerationStructureKHR": "vkDestroyAccelerationStructureKHR-accelerationStructure-02442",
    "VkAccelerationStructureNV": "vkDestroyAccelerationStructureNV-accelerationStructure-03752",
    "VkBuffer": "vkDestroyBuffer-buffer-00922",
    "VkBufferView": "vkDestroyBufferView-bufferView-00936",
    "VkDataGraphPipelineSessionARM": "vkDestroyDataGraphPipelineSessionARM-session-09793",
    "VkDescriptorSet": "vkFreeDescriptorSets-pDescriptorSets-00309",
    "VkDeviceMemory": "vkFreeMemory-memory-00677",
    "VkEvent": "vkDestroyEvent-event-01145",
    "VkFramebuffer": "vkDestroyFramebuffer-framebuffer-00892",
    "VkGpaSessionAMD": "vkDestroyGpaSessionAMD-gpaSession-12408",
    "VkImage": "vkDestroyImage-image-01000",
    "VkImageView": "vkDestroyImageView-imageView-01026",
    "VkIndirectCommandsLayoutEXT": "vkDestroyIndirectCommandsLayoutEXT-indirectCommandsLayout-11114",
    "VkIndirectCommandsLayoutNV": "vkDestroyIndirectCommandsLayoutNV-indirectCommandsLayout-02938",
    "VkIndirectExecutionSetEXT": "vkDestroyIndirectExecutionSetEXT-indirectExecutionSet-11025",
    "VkMicromapEXT": "vkDestroyMicromapEXT-micromap-07441",
    "VkPipeline": "vkDestroyPipeline-pipeline-00765",
    "VkQueryPool": "vkDestroyQueryPool-queryPool-00793",
    "VkRenderPass": "vkDestroyRenderPass-renderPass-00873",
    "VkSampler": "vkDestroySampler-sampler-01082",
    "VkShaderEXT": "vkDestroyShaderEXT-shader-08482",
    "VkShaderInstrumentationARM": "vkDestroyShaderInstrumentationARM-instrumentation-12374",
    "VkTensorARM": "vkDestroyTensorARM-tensor-09730",
    "VkTensorViewARM": "vkDestroyTensorViewARM-tensorView-09750",
    "VkVideoSessionKHR": "vkDestroyVideoSessionKHR-videoSession-07192",
    "VkVideoSessionParametersKHR": "vkDestroyVideoSessionParametersKHR-videoSessionParameters-07212",
}


class _Edge(NamedTuple):
    """Where a command binds a parent to the child that it is built on."""

    level: int  # a child's edges have a lower level than its parent's
    parent: str  # a type, and below the paths to the handles
    child: str
    parent_path: str
    child_path: str
    array: str = ""  # that both paths start from; or that holds the children, if the parent is what the call creates


_EDGES = {
    "vkBindBufferMemory": _Edge(0, "VkBuffer", "VkDeviceMemory", "buffer", "memory"),
    "vkBindImageMemory": _Edge(0, "VkImage", "VkDeviceMemory", "image", "memory"),
    "vkBindBufferMemory2": _Edge(0, "VkBuffer", "VkDeviceMemory", "buffer", "memory", "pBindInfos"),
    "vkBindImageMemory2": _Edge(0, "VkImage", "VkDeviceMemory", "image", "memory", "pBindInfos"),
    "vkBindTensorMemoryARM": _Edge(0, "VkTensorARM", "VkDeviceMemory", "tensor", "memory", "pBindInfos"),
    "vkBindAccelerationStructureMemoryNV": _Edge(
        0, "VkAccelerationStructureNV", "VkDeviceMemory", "accelerationStructure", "memory", "pBindInfos"
    ),
    "vkCreateImageView": _Edge(1, "VkImageView", "VkImage", "pView", "pCreateInfo.image"),
    "vkCreateBufferView": _Edge(1, "VkBufferView", "VkBuffer", "pView", "pCreateInfo.buffer"),
    "vkCreateTensorViewARM": _Edge(1, "VkTensorViewARM", "VkTensorARM", "pView", "pCreateInfo.tensor"),
    "vkCreateMicromapEXT": _Edge(1, "VkMicromapEXT", "VkBuffer", "pMicromap", "pCreateInfo.buffer"),
    "vkCreateAccelerationStructureKHR": _Edge(
        1, "VkAccelerationStructureKHR", "VkBuffer", "pAccelerationStructure", "pCreateInfo.buffer"
    ),
    "vkCreateFramebuffer": _Edge(2, "VkFramebuffer", "VkImageView", "pFramebuffer", "", "pCreateInfo.pAttachments"),
}
_DESCRIPTOR_LEVEL = 2
_MOST_NAMED = 1 << 17  # that are placed in their recordings at a time
_REFERENCES: Columns = {
    "recording": (MOMENT, "the recording"),
    "key": (KEY, "an object that it names"),
    "used": (MOMENT, "entry of the first call that does"),
}
_STEP = pl.Struct({"linked": pl.Int64, "type": pl.Int32, "object": pl.UInt64})


def _edges_of(window: Window, name: str) -> pl.DataFrame:
    edge, rows = _EDGES[name], window.returned(name)
    if name == "vkCreateFramebuffer":
        rows = rows.filter(rows["pCreateInfo.flags"] & 1 == 0)  # an imageless one has no attachments
    if registry().command(name).creates or not edge.array:
        rows = rows.keep(parent_object=edge.parent_path)
        rows = rows.each(edge.array) if edge.array else rows
    else:
        rows = rows.each(edge.array).keep(parent_object=edge.parent_path)
    return rows.select(
        "parent_object",
        parent=key_of(edge.parent, col("parent_object")),
        parent_type=pl.lit(object_type(edge.parent), pl.Int32),
        key=key_of(edge.child, rows[edge.child_path]),
        linked=col("done"),
        level=pl.lit(edge.level),
        slot=col("index") if edge.array else pl.lit(0, pl.Int64),
    )


@table(
    columns={
        "parent": (KEY, "the object that is built on another"),
        "parent_type": (OBJECT_TYPE, "its type"),
        "parent_object": (HANDLE, "its handle"),
        "key": (KEY, "the object that it is built on"),
        "slot": (NUMBER, "that object's index in the call"),
        "linked": (MOMENT, "return of the call that joined them"),
        "since": (MOMENT, "the same moment: that at which `key` is meant"),
        "level": (pl.Int32, "0 on memory, 1 on a buffer or image, 2 on a view"),
        "until": (MOMENT, "the end of the parent, or NEVER"),
    }
)
def edges(window: Window) -> pl.DataFrame:
    """One row for each time that an object is bound to memory or made from another."""
    fresh = stack(_edges_of(window, name) for name in window.among(_EDGES) or ["vkBindBufferMemory"])
    frame = death_after(window, window.with_earlier(edges, fresh), "linked", "parent")
    return frame.rename({"died": "until"}).with_columns(since="linked")


def _first_broken(frame: pl.DataFrame, unusable_objects: pl.DataFrame, since: str = "since") -> pl.DataFrame:
    """The rows (key) whose object is broken after `since`, each with the first such call."""
    near = frame.filter(member_of("key", unusable_objects["key"]))
    return first_after(near, unusable_objects, "key", "broken", since).filter(col("broken") < NEVER)


@table(
    columns={
        "key": (KEY, "the object"),
        "handle": (HANDLE, "its handle"),
        "broken": (MOMENT, "entry of the call that made it unusable"),
        "command": (COMMAND, "that call's command"),
        "type": (OBJECT_TYPE, "the type of what that call destroyed or updated"),
        "object": (HANDLE, "the handle of that"),
        "through": (pl.List(_STEP), "what was built on that, step by step, up to `key`"),
    }
)
def unusable_objects(window: Window) -> pl.DataFrame:
    """One row for each object that a destroy or an update makes unusable, directly or through what it is built on."""
    parts = [deaths(window).filter(col("type").is_in(list(map(object_type, IN_USE_RULES)))).rename({"died": "broken"})]
    if window.among(updates.commands):
        kind = pl.lit(object_type("VkDescriptorSet"), pl.Int32)
        parts.append(
            updates(window).filter("fixed").select("command", "object", key="set", broken="at", type=kind).unique()
        )
    found = stack(parts).with_columns(handle="object", through=pl.lit([], pl.List(_STEP)))
    if deaths(window).is_empty():
        return found
    for level in range(3):
        links = edges(window).filter(col("level") == level)
        if level == _DESCRIPTOR_LEVEL and contents.may_have_rows(window):
            links = stack([links, contents(window)])
        hit = _first_broken(links, found).filter(col("broken").is_between("linked", "until", closed="none"))
        if not hit.is_empty():
            step = pl.struct("linked", type="parent_type", object="parent_object")
            passed = hit.sort("broken", "linked", "key").select(
                "broken", "command", "type", "object",
                key="parent", handle="parent_object", through=pl.concat_list("through", step),
            )  # fmt: skip
            found = stack([found, passed])
    return found


@edges.carry
@contents.carry
def _(window: Window, links: pl.DataFrame) -> pl.DataFrame:
    return _still_usable(window, links.filter(col("until") == NEVER, col("key").is_not_null()), "since")


def _still_usable(window: Window, frame: pl.DataFrame, since: str) -> pl.DataFrame:
    last = unusable_objects(window).group_by("key").agg(col("broken").max())
    if not frame.select(member_of("key", last["key"]).any()).item():
        return frame
    return frame.join(last, on="key", how="left").filter(col("broken").fill_null(-1) < col(since)).drop("broken")


def references(window: Window, wanted: pl.DataFrame) -> pl.DataFrame:
    """The recordings that name a wanted `handle` in this window: recording, key, used (when first).

    A use after the handle's moment `until` may be left out.
    """
    found, named = [], []
    for piece in window.chunk.named_objects:
        start = piece["call"][0] * TICK if piece.height else 0
        named.append(piece.filter(member_of("handle", wanted["handle"].filter(wanted["until"] > start))))
        if piece is window.chunk.named_objects[-1] or sum(map(len, named)) > _MOST_NAMED:
            found.append(_first_uses(window, pl.concat(named)))
            named = []
    return pl.concat(found).unique(["recording", "key"], keep="first") if found[1:] else found[0]


def _first_uses(window: Window, named: pl.DataFrame) -> pl.DataFrame:
    named = named.filter(command.cat.starts_with("vkCmd")).with_columns(at=entry(col("call")))
    placed = in_recordings(window, named).select(
        "recording", key=key_of(col("type"), col("handle"), "device"), used="at"
    )
    return placed.unique(["recording", "key"], keep="first")


def _inherited_framebuffers(window: Window) -> pl.DataFrame:
    """A secondary can run in no framebuffer but the one that it names. Its render pass only has to be compatible."""
    named = inherited(window).filter(col("recording") >= window.start, col("inherited_framebuffer") != 0)
    named = named.join(recordings(window), on="recording")
    key = key_of("VkFramebuffer", col("inherited_framebuffer"), "device")
    return named.select("recording", key=key, used="recording")


@table(columns=_REFERENCES)
def held(window: Window) -> pl.DataFrame:
    """One row for each object that a recording named in an earlier window, or inherits as its framebuffer."""
    return window.with_earlier(held, _inherited_framebuffers(window))


@held.carry
def _(window: Window, frame: pl.DataFrame) -> pl.DataFrame:
    still_open = open_recordings(window)
    fed = still_open.filter(col("ended") >= window.start)
    if not fed.is_empty():
        fresh = _first_uses(
            window, namings_of(window, fed).filter(col("type").is_in(list(map(object_type, IN_USE_RULES))))
        )
        again = frame.filter(member_of("recording", fed["recording"]))
        frame = pl.concat([frame, fresh.join(again, on=["recording", "key"], how="anti")])
    return _still_usable(window, frame.filter(member_of("recording", still_open["recording"])), "used")


@table(columns=unusable_objects.columns | _REFERENCES | {"buffer": (HANDLE, "the recording's command buffer")})
def broken_dependencies(window: Window) -> pl.DataFrame:
    """One row for each object that became unusable while a recording depended on it."""
    found = unusable_objects(window)
    if found.is_empty():
        return found.hstack(empty(recording=pl.Int64, used=pl.Int64, buffer=pl.UInt64))
    used = pl.concat([held(window), references(window, found.group_by("handle").agg(until=col("broken").max()))])
    hit = _first_broken(used, found, "used").unique(["recording", "key"], keep="first")
    return hit.join(recordings(window).select("recording", "buffer", "closed"), on="recording").filter(
        col("broken") < col("closed")
    ).drop("closed")  # fmt: skip


def harmed_recordings(window: Window) -> pl.DataFrame:
    return broken_dependencies(window).rename({"broken": "harmed"})
