"""Calls that are given the handle of an object which is gone, or which belongs to another device.

First the handles alone pick out the few calls that may be wrong. Only those are read again and looked at closely.
A handle that the trace has seen neither created nor destroyed accuses nobody.
"""

import re

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import calls_numbered, read_again
from vktrace.analyzer.engine.columns import CALL, HANDLE, MOMENT, OBJECT_TYPE, OF_A_CALL, Columns, no_rows, prefixed
from vktrace.analyzer.engine.commands import FREQUENT, command, is_recorded
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.moments import NEVER, TICK, call_of, entry, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_sets import at_entry, descriptor_sets, of_set, set_frees, updates, with_rows
from vktrace.analyzer.objects.devices import queues
from vktrace.analyzer.objects.dispatchables import dispatchables, has_several_devices
from vktrace.analyzer.objects.lifetimes import (
    PARENT_DESTROYS,
    belongs_to_instance,
    births,
    key_of,
    object_type,
    type_literal,
)
from vktrace.analyzer.objects.parameters import WRITTEN_SAMPLER, dispatchable_id, parameters_of
from vktrace.analyzer.objects.unusable import OF_A_LOSS, directly, on_any_device, unusable_objects
from vktrace.analyzer.recordings.bound_sets import bound_sets
from vktrace.analyzer.recordings.command_buffers import buffers
from vktrace.formats.registry import registry

# These do not reach through an object to what it is built on.
_SHALLOW = re.compile(r"vk(Destroy|Free|Bind|Get(?!DescriptorEXT)|SetDebug|DebugMarker|SetPrivateData)")

_WITHOUT_BLOB = r"^vk(Cmd(Bind|Push|Draw|Copy|Begin|Pipeline)|Update|Destroy|Free|Allocate|Queue)"

_LOST = prefixed(OF_A_LOSS, "lost_")
_INVALID: Columns = {
    **OF_A_CALL,
    **_LOST,
    "id": (pl.String, "the rule that is broken"),
    "parameter": (pl.String, "the struct and member, or the command and parameter, that has the handle"),
    "type": (OBJECT_TYPE, "the handle's type"),
    "object": (HANDLE, "the handle"),
    "device": (HANDLE, "the call's device"),
    "owner": (HANDLE, "the object's device, if the object exists; then the `lost_` columns are null"),
    "born": (MOMENT, "return of the call that created what was destroyed, or the other device's object"),
}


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
    if len(gone := spans.filter(col("kind") == object_type("VkPipelineLayout"), col("until") > window.start)):
        layouts = window.extracted(descriptor_calls.named_layouts).filter(col("call") > (gone["broken"] // TICK).min())
        layouts = layouts.filter(member_of("handle", gone["handle"]))
        named.append(layouts.select("call", type=type_literal("VkPipelineLayout"), handle="handle"))
    if not any(map(len, named)):
        return pl.Series("call", [], CALL)
    uses = pl.concat(named).select("call", at=entry(col("call")), key=on_any_device(col("type"), col("handle")))
    spans = spans.select("broken", "until", key=on_any_device(col("kind"), col("handle")))
    spans = spans.filter(member_of("key", uses["key"])).sort("broken").with_columns(col("until").cum_max().over("key"))
    is_its_creation = (col("until") < NEVER) & (call_of(col("until").clip(upper_bound=window.end)) == col("call"))
    return last_before(uses, spans, "key", "broken").filter(col("at") < col("until"), ~is_its_creation)["call"]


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


def _named_in(window: Window, piece: Piece) -> pl.DataFrame:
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


def _known_objects(window: Window, handles: pl.Series) -> pl.DataFrame:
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
        named = _named_in(window, piece)
        known = _known_objects(window, named["object"].unique())
        found.append(named.filter(member_of("object", known["object"]), ~member_of("key", known["key"]))["call"])
    return found


def _dead_spans(window: Window, handles: pl.Series) -> pl.DataFrame:
    """key, until, born and the `lost_` columns. Of several losses of one object, the first."""
    sets = descriptor_sets(window).filter(member_of("object", handles))
    sets = sets.with_columns(
        key=key_of("VkDescriptorSet", col("object"), "device"), kind=type_literal("VkDescriptorSet")
    )
    sets = sets.with_columns(
        type="kind", handle="object", broken="died", through=directly, until=col("born").shift(-1).over("key")
    )
    objects = unusable_objects(window).filter(member_of("handle", handles))
    found = stack([objects, sets.filter(col("died") < NEVER).with_columns(col("until").fill_null(NEVER))])
    found = found.sort("broken").unique(["key", "until"], keep="first", maintain_order=True)
    return found.select("key", "kind", "handle", "until", "born", col(*OF_A_LOSS).name.prefix("lost_"))


def _judged(window: Window, named: pl.DataFrame) -> pl.DataFrame:
    """Those of the rows of `_named_in` whose handle is dead or of another device."""
    spans, known = _dead_spans(window, named["object"]), _known_objects(window, named["object"])
    is_covered = (col("at") < col("until")).fill_null(False)
    # The second of two equal handles in one free meets a set that this very call has freed.
    is_repeated = (command == descriptor_calls.FREE) & ~pl.struct("at", "key").is_first_distinct()
    named = named.with_columns(asked=col("at") + is_repeated, anywhere=on_any_device(col("type"), col("object")))
    own = last_before(named, spans.drop("kind", "handle"), "key", "lost_broken", "asked")

    strangers = last_before(own.filter(~is_covered)[named.columns], known[["key", "born"]], "key", "born")
    strangers = strangers.filter(col("born").is_null())[named.columns]
    others = known.select("born", anywhere=on_any_device(col("type"), col("object")), owner="device", theirs="key")
    strangers = last_before(strangers, others, "anywhere", "born")
    spans = spans.with_columns(anywhere=on_any_device(col("kind"), col("handle"))).drop("kind", "handle")
    theirs = last_before(strangers, spans.select("lost_broken", "until", theirs="key"), "theirs", "lost_broken")
    is_alive = col("owner").is_not_null() & ~is_covered
    dead_elsewhere = last_before(theirs.filter(~is_alive)[named.columns], spans.drop("key"), "anywhere", "lost_broken")
    found = stack(
        [own.filter(is_covered), dead_elsewhere.filter(is_covered), theirs.filter(is_alive)[strangers.columns]]
    )

    # A call that is entered while the object's destroy is still running is reported as a race between threads.
    destroys = window.decoded.filter(command.cat.starts_with("vkDestroy") | (command == "vkFreeMemory"))
    found = found.join(destroys.select(lost_broken="at", destroyed="done"), on="lost_broken", how="left")
    is_destroyed_itself = (col("lost_object") == col("object")) & (col("type") != object_type("VkDescriptorSet"))
    found = found.filter(~(is_destroyed_itself & (col("at") < col("destroyed"))).fill_null(False))

    is_shallow = command.is_in(list(filter(_SHALLOW.match, window.commands)))
    return found.filter(~(is_shallow & (col("lost_through").list.len() > 0).fill_null(False)))


def _with_parameters(window: Window, found: pl.DataFrame, piece: Piece) -> pl.DataFrame:
    """Adds `parameter` and `id`, and drops outputs and ignored handles. Of calls that look alike, one is decoded."""
    shapes = piece.frame.select("call", "args", handles=col("objects").list.len())
    alike = pl.struct("command", "key", "born", "position", "handles", size=col("args").bin.size()).hash()
    found = found.join(shapes, on="call").sort("at", "position").with_columns(alike=alike)
    firsts = found.unique("alike", keep="first")
    # Arguments may point into the blob, which is costly to read. Only a few commands have one.
    with_blob = firsts.filter(~command.cast(pl.String).str.contains(_WITHOUT_BLOB))["call"]
    firsts = firsts.join(window.trace.take(with_blob, ["blob"]), on="call", how="left")
    rows = [
        (key, *parameter)
        for key, name, args, blob, handles, position in firsts[
            ["alike", "command", "args", "blob", "handles", "position"]
        ].iter_rows()
        if (parameter := parameters_of(name, args or b"", blob, handles).get(position))
    ]
    schema = {"alike": pl.UInt64, "parameter": pl.String, "valid_id": pl.String, "device_id": pl.String}
    found = found.join(pl.DataFrame(rows, schema, orient="row"), on="alike", maintain_order="left")

    # A write does not touch a binding's immutable samplers.
    written = window.extracted(descriptor_calls.written).filter(member_of("call", found["call"]))
    fixed = written.join(updates(window).filter("immutable"), on=["call", "write"], how="semi")
    ignored = fixed.select("call", object="handle", parameter=pl.lit(WRITTEN_SAMPLER))
    found = found.join(ignored, on=ignored.columns, how="anti", maintain_order="left")
    return found.with_columns(id=pl.when(col("owner").is_null()).then("valid_id").otherwise("device_id"))


def _on_dead_dispatchables(window: Window) -> pl.DataFrame:
    """The calls on an instance, a physical device, a device or a queue that is gone."""
    lives = dispatchables(window)
    dead = lives.filter(col("died") < NEVER)
    is_late = (col("call") > (dead["died"] // TICK).min()) & member_of("handle", dead["object"])
    frequent = (piece.rename({"handle": "named", "buffer": "handle"}) for piece in window.chunk.named_objects)
    parts = [window.chunk.decoded, *(frequent if window.has_seen(*FREQUENT) else ())]
    calls = pl.concat(part[["call", "command", "handle"]].filter(is_late) for part in parts).unique("call")
    if calls.is_empty():
        return invalid_handles.no_rows
    kinds = {
        name: kind for name in calls["command"].unique().drop_nulls() if (kind := registry().command(name).dispatch)
    }
    calls = calls.filter(command.is_in(list(kinds))).select(
        "command",
        at=entry(col("call")),
        object="handle",
        type=command.replace_strict(
            {name: object_type(kind) for name, kind in kinds.items()}, default=None, return_dtype=OBJECT_TYPE
        ),
        id=command.replace_strict(
            {name: dispatchable_id(name) for name in kinds}, default=None, return_dtype=pl.String
        ),
    )
    found = last_before(calls, lives.rename({"command": "lost_command"}), ["type", "object"], "born")
    return found.filter(col("at") > col("died")).with_columns(
        parameter=col("id").str.strip_prefix("VUID-").str.strip_suffix("-parameter").str.replace("-", "."),
        lost_broken="died",
        lost_type="type",
        lost_object="object",
        lost_through=directly,
    )


@table(columns=_INVALID)
def invalid_handles(window: Window) -> pl.DataFrame:
    """One row for each handle in a call that is dead, is built on something dead, or is of another device."""
    suspects = _calls_on_dead_sets(window) if descriptor_sets.may_have_rows(window) else []
    suspects += [_calls_in_dead_spans(window)] if unusable_objects(window).height else []
    suspects += _calls_across_devices(window) if has_several_devices(window) else []
    parts = [_on_dead_dispatchables(window)] if window.has_seen(*PARENT_DESTROYS) else []
    if any(map(len, suspects)):
        calls = (
            pl.concat(suspects)
            .to_frame("call")
            .filter(col("call").is_between(window.chunk.first, window.chunk.stop - 1))
        )
        piece = calls_numbered(window.trace, calls["call"], ("command", "handle", "objects", "args"))
        found = _with_parameters(window, _judged(window, _named_in(window, piece)), piece)
        parts.append(found.filter(~member_of("at", parts[0]["at"])) if parts else found)
    if not any(map(len, parts)):
        return invalid_handles.no_rows
    return stack([no_rows(_INVALID), *parts]).select(*_INVALID)
