"""The few calls that may have been given a dead handle, or another device's. The handles alone pick them out."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import read_again
from vktrace.analyzer.engine.columns import CALL
from vktrace.analyzer.engine.commands import command, is_recorded
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.moments import NEVER, TICK, call_of, entry, last_before
from vktrace.analyzer.engine.window import Window, member_of
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_sets import at_entry, descriptor_sets, of_set, set_frees, updates, with_rows
from vktrace.analyzer.objects.devices import queues
from vktrace.analyzer.objects.dispatchables import has_several_devices
from vktrace.analyzer.objects.lifetimes import (
    belongs_to_instance,
    births,
    key_of,
    object_type,
    type_literal,
)
from vktrace.analyzer.objects.unusable import on_any_device, unusable_objects
from vktrace.analyzer.recordings.bound_sets import bound_sets
from vktrace.analyzer.recordings.command_buffers import buffers
from vktrace.analyzer.recordings.nesting import bounded_join
from vktrace.formats.registry import registry


def _dispatched_on(names: frozenset[str], kind: str) -> pl.Expr:
    return command.is_in([name for name in names if registry().command(name).dispatch == kind])


def _calls_in_dead_spans(window: Window) -> pl.Series:
    """The calls that name a handle while it is unusable on some device."""
    spans = unusable_objects(window).select("handle", "kind", "broken", "until")
    named = []
    for piece in filter(len, window.chunk.named_objects):
        start, end = piece["call"][0] * TICK, piece["call"][-1] * TICK
        if len(dead := spans.filter(col("broken") < end, col("until") > start)["handle"]):
            named.append(piece.filter(member_of("handle", dead))[["call", "type", "handle"]])
    if not any(map(len, named)):
        return pl.Series("call", [], CALL)
    uses = pl.concat(named).select("call", at=entry(col("call")), key=on_any_device(col("type"), col("handle")))
    spans = spans.select("broken", "until", key=on_any_device(col("kind"), col("handle")))
    spans = spans.filter(member_of("key", uses["key"])).sort("broken").with_columns(col("until").cum_max().over("key"))
    is_its_creation = (col("until") < NEVER) & (call_of(col("until").clip(upper_bound=window.end)) == col("call"))
    return last_before(uses, spans, "key", "broken").filter(col("at") < col("until"), ~is_its_creation)["call"]


def _calls_on_dead_layouts(window: Window) -> pl.Series:
    """The calls of each run on a pipeline layout, as far as it overlaps a time in which that is dead."""
    spans = unusable_objects(window).filter(col("kind") == object_type("VkPipelineLayout"))
    if spans.is_empty():
        return pl.Series("call", [], CALL)
    spans = spans.select("handle", start=col("broken") // TICK + 1, stop=col("until") // TICK)
    runs = window.extracted(descriptor_calls.named_layouts).filter(member_of("handle", spans["handle"]))
    overlaps = bounded_join(runs, spans, "handle").select(
        start=pl.max_horizontal("call", "start"), stop=pl.min_horizontal(col("last") + 1, "stop")
    )
    calls = overlaps.filter(col("start") < col("stop")).select(call=pl.int_ranges("start", "stop"))
    return calls["call"].explode(empty_as_null=False).cast(CALL)


def _calls_on_dead_sets(window: Window) -> list[pl.Series]:
    sets = descriptor_sets(window)
    if not (sets["died"] < NEVER).any():
        return []
    others = window.extracted(descriptor_calls.named)
    others = others.filter(command.is_in([name for name in window.commands if not is_recorded(name)]))
    sources = window.extracted(descriptor_calls.copied_from)
    uses = [
        *(bound_sets(window), updates(window)),
        *(with_rows(window, at_entry(calls)) for calls in (others.rename({"buffer": "device"}), sources)),
    ]
    found = [calls[["at", "row"]].filter(col("at") > of_set(sets, "died"))["at"] for calls in uses]
    frees = set_frees(window)
    found.append(frees.filter((col("at") > of_set(sets, "died")) | pl.struct("at", "row").is_duplicated())["at"])
    return [(moments // TICK).cast(CALL).alias("call") for moments in found]


def named_in(window: Window, piece: Piece) -> pl.DataFrame:
    """The non-dispatchable handles in some calls: call, at, command, device, position, type, object, key."""
    calls = piece.frame.select("call", "command", at=entry(col("call")), buffer="handle", queue="handle")
    calls = last_before(calls, buffers(window).select("buffer", "allocated", "freed", "device"), "buffer", "allocated")
    calls = last_before(calls, queues(window).select("queue", "queue_born", of_queue="device"), "queue", "queue_born")
    device = (
        pl.when(_dispatched_on(piece.commands, "VkCommandBuffer"))
        .then(pl.when(col("at") < col("freed")).then("device"))
        .when(_dispatched_on(piece.commands, "VkQueue"))
        .then("of_queue")
        .when(_dispatched_on(piece.commands, "VkDevice"))
        .then("buffer")
    )
    handles = piece.handles.with_row_index("position")
    position = col("position") - pl.lit(handles["row"]).search_sorted(col("row"), "left") + 1
    named = calls.select("call", "at", "command", device=device)[handles["row"]]
    named = named.hstack(handles.select("type", position=position, object="handle"))
    named = named.filter(col("device").is_not_null() | belongs_to_instance(col("type")))
    return named.with_columns(key=key_of(col("type"), col("object"), "device"))


def known_objects(window: Window, handles: pl.Series) -> pl.DataFrame:
    """The creations of objects with these handles, descriptor sets included: key, type, object, device, born."""
    sets = descriptor_sets(window).filter(member_of("object", handles))
    sets = sets.with_columns(
        key=key_of("VkDescriptorSet", col("object"), "device"), type=type_literal("VkDescriptorSet")
    )
    found = births(window).filter(member_of("object", handles))
    return pl.concat([found, sets[found.columns]])


def _calls_across_devices(window: Window) -> list[pl.Series]:
    """The calls that name a handle which only another device has."""
    found = []
    span = pl.DataFrame({"first": [window.chunk.first], "stop": [window.chunk.stop]})
    for piece in read_again(window.trace, span, ("command", "handle", "objects")):
        named = named_in(window, piece)
        known = known_objects(window, named["object"].unique())
        found.append(named.filter(member_of("object", known["object"]), ~member_of("key", known["key"]))["call"])
    return found


def suspect_calls(window: Window) -> pl.Series:
    found = [pl.Series("call", [], CALL)]
    found += _calls_on_dead_sets(window) if descriptor_sets.may_have_rows(window) else []
    found += [_calls_in_dead_spans(window), _calls_on_dead_layouts(window)] if unusable_objects(window).height else []
    found += _calls_across_devices(window) if has_several_devices(window) else []
    calls = pl.concat(found)
    return calls.filter((calls >= window.chunk.first) & (calls < window.chunk.stop)) if len(calls) else calls
