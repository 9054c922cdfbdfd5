"""The objects that recordings name, by handle or by device address. Descriptor sets are in `bound_sets`."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, KEY, MOMENT, WIDE, Columns
from vktrace.analyzer.engine.commands import command, is_recorded
from vktrace.analyzer.engine.moments import TICK, entry
from vktrace.analyzer.engine.window import TooLargeError, Window, member_of, never, table
from vktrace.analyzer.objects.addresses import GET_ADDRESS, address_ranges, named_addresses
from vktrace.analyzer.objects.descriptor_calls import PUSHES
from vktrace.analyzer.objects.descriptor_layouts import may_push_ignored_samplers
from vktrace.analyzer.objects.lifetimes import death_after, deaths, key_of, object_type
from vktrace.analyzer.objects.unusable import OF_A_LOSS, losses
from vktrace.analyzer.recordings.command_buffers import (
    THE_RECORDING,
    in_recordings,
    of_open_recordings,
    open_recordings,
    recordings,
)
from vktrace.analyzer.recordings.inheritance import inherited
from vktrace.analyzer.recordings.nesting import MOST_ROWS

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
_MOST_NAMED = 1 << 17  # that are placed in their recordings at a time

_USED: Columns = THE_RECORDING | {"used": (MOMENT, "entry of the first call that names it")}
_REFERENCES: Columns = _USED | {"key": (KEY, "the object"), "ends": (MOMENT, "its end, or NEVER")}


def _is_needed_later(type_column: str) -> pl.Expr:
    return col(type_column).is_in(list(map(object_type, IN_USE_RULES)))


def _first_uses(window: Window, named: pl.DataFrame) -> pl.DataFrame:
    """The _REFERENCES of some `Chunk.named_objects`. Their `ends` are not known yet."""
    named = named.filter(command.is_in(list(filter(is_recorded, window.commands))), _is_needed_later("type"))
    if may_push_ignored_samplers(window):
        named = named.filter(~(command.is_in(PUSHES) & (col("type") == object_type("VkSampler"))))
    placed = in_recordings(window, named.select("buffer", "type", "handle", at=entry(col("call"))))
    found = placed.select("recording", used="at", key=key_of(col("type"), col("handle"), "device"), ends=never("ends"))
    return found.unique(["recording", "key"], keep="first", maintain_order=True)


def _fresh_references(window: Window, lost: pl.DataFrame) -> pl.DataFrame:
    """This window's references to objects (handle, broken) that may be lost while the recording stands."""
    spans = recordings(window).select("recording", "closed", stop=pl.min_horizontal("ended", "closed"))
    found, named = [_earlier_references.no_rows], []
    for piece in filter(len, window.chunk.named_objects):
        start, end = piece["call"][0] * TICK, piece["call"][-1] * TICK
        last_close = spans.filter(col("recording") < end, col("stop") > start)["closed"].max() or 0
        wanted = lost.filter(col("broken").is_between(start, pl.lit(last_close)))["handle"]
        named += [piece.filter(member_of("handle", wanted))] if len(wanted) else []
        if sum(map(len, named)) > _MOST_NAMED:
            found.append(_first_uses(window, pl.concat(named)))
            named = []
    return pl.concat([*found, _first_uses(window, pl.concat(named))] if any(map(len, named)) else found)


def _inherited_framebuffers(window: Window) -> pl.DataFrame:
    """A secondary can run in no framebuffer but the one that it names. Its render pass only has to be compatible."""
    if not (window.has_seen("vkCreateFramebuffer", "vkDestroyFramebuffer") and recordings(window)["secondary"].any()):
        return _earlier_references.no_rows
    named = inherited(window).filter(col("recording") >= window.start, col("inherited_framebuffer") != 0)
    named = named.join(recordings(window)[["recording", "device"]], on="recording")
    key = key_of("VkFramebuffer", col("inherited_framebuffer"), "device")
    return named.select("recording", used="recording", key=key, ends=never("ends"))


@table(columns=_REFERENCES)
def _earlier_references(window: Window) -> pl.DataFrame:
    """One row for each object that a recording named in an earlier window, or inherits as its framebuffer."""
    return window.with_earlier(_earlier_references, _inherited_framebuffers(window))


def still_recorded(window: Window) -> tuple[pl.DataFrame, int]:
    """The open recordings that this window may have added to, and the call from which it did."""
    fed = open_recordings(window).filter(col("ended") >= window.start)
    return fed, (fed["recording"].min() or window.end) // TICK  # type: ignore[operator,return-value]


@_earlier_references.carry
def _(window: Window, earlier: pl.DataFrame) -> pl.DataFrame:
    fed, first = still_recorded(window)
    if not fed.is_empty():
        pieces = window.chunk.between(first, window.chunk.stop)
        fresh = _first_uses(window, pl.concat(piece.filter(member_of("buffer", fed["buffer"])) for piece in pieces))
        again = earlier.filter(member_of("recording", fed["recording"]))
        earlier = pl.concat([earlier, fresh.join(again, on=["recording", "key"], how="anti")])
    kept, has_ended = of_open_recordings(window, earlier), member_of("key", deaths(window)["key"])
    return pl.concat([kept.filter(~has_ended), death_after(window, kept.filter(has_ended), "used", column="ends")])


@table(columns=_USED | {"device": (HANDLE, "its device"), "address": (WIDE, "the address")}, commands=[GET_ADDRESS])
def _addresses(window: Window) -> pl.DataFrame:
    """One row for each device address that a recording names."""
    placed = in_recordings(window, window.extracted(named_addresses).select("buffer", "address", at=entry(col("call"))))
    found = window.with_earlier(_addresses, placed.select("recording", "device", "address", used="at"))
    return found.unique(["recording", "address"], keep="first", maintain_order=True)


_addresses.carry(of_open_recordings)


def within(ranges: pl.DataFrame, addresses: pl.DataFrame) -> pl.DataFrame:
    """Each pair of a range (device, first, size) and a row (device, address) that lies in it."""
    addresses = addresses.sort("address").rename({"device": "user"})
    start, stop = (pl.lit(addresses["address"]).search_sorted(col("first") + more, "left") for more in (0, col("size")))
    spans = ranges.with_columns(start=start.cast(pl.Int64), stop=stop.cast(pl.Int64))
    if (spans["stop"] - spans["start"]).clip(0).sum() > MOST_ROWS + 4 * (ranges.height + addresses.height):
        raise TooLargeError
    pairs = spans.with_columns(place=pl.int_ranges("start", "stop")).explode("place", empty_as_null=False)
    return pairs[ranges.columns].hstack(addresses[pairs["place"]]).filter(col("device") == col("user")).drop("user")


def _references_by_address(window: Window, lost: pl.DataFrame) -> pl.DataFrame:
    ranges = address_ranges(window).filter(member_of("key", lost["key"]))
    if ranges.is_empty() or _addresses(window).is_empty():
        return _earlier_references.no_rows
    found = within(ranges, _addresses(window)).filter(col("used").is_between("retrieved", "ends"))
    # Buffers that alias one another share addresses, and the trace cannot show which of them the program meant.
    uses = found.select("device", "address", "used", meant="key", meant_ends="ends").unique()
    aliases = within(address_ranges(window), uses).filter(
        col("retrieved") < col("used"), col("ends") > col("meant_ends")
    )
    shared = aliases.select("address", "used", key="meant")
    return found.join(shared, on=["key", "address", "used"], how="anti").select(*_REFERENCES)


@table(columns=_USED | OF_A_LOSS | {"key": (KEY, "the object that the recording names")})
def lost_references(window: Window) -> pl.DataFrame:
    """One row for each destroy that hits an object which a recording has named. The recording may be gone by then."""
    lost = losses(window).filter(_is_needed_later("kind")) if deaths(window).height else losses.no_rows
    if lost.is_empty():
        return lost_references.no_rows
    earlier = _earlier_references(window).filter(member_of("key", lost["key"]))
    used = pl.concat([earlier, _fresh_references(window, lost), _references_by_address(window, lost)])
    used = death_after(window, used, "used", column="ends").unique(["recording", "key"], keep="first")
    found = used.join(lost, on=["key", "ends"]).filter(col("used") < col("broken"))
    return found.select(*lost_references.columns)
