"""Calls that are given the handle of an object which is gone, or which belongs to another device.

Only the `suspect_calls` are read again and looked at closely. A handle that the trace has seen neither created nor
destroyed accuses nobody.
"""

import re
from typing import Any

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import calls_numbered
from vktrace.analyzer.engine.columns import (
    HANDLE,
    MOMENT,
    OBJECT_TYPE,
    OF_A_CALL,
    Columns,
    no_rows,
    only,
    prefixed,
)
from vktrace.analyzer.engine.commands import FREQUENT, command
from vktrace.analyzer.engine.extracts import Piece
from vktrace.analyzer.engine.moments import NEVER, TICK, entry, first_after, last_before
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects import descriptor_calls
from vktrace.analyzer.objects.descriptor_layouts import may_push_ignored_samplers
from vktrace.analyzer.objects.descriptor_sets import descriptor_sets, updates
from vktrace.analyzer.objects.dispatchables import dispatchables
from vktrace.analyzer.objects.lifetimes import (
    PARENT_DESTROYS,
    key_of,
    object_type,
    type_literal,
)
from vktrace.analyzer.objects.parameters import WRITTEN_SAMPLER, Parameter, dispatchable_id, parameters_of
from vktrace.analyzer.objects.unusable import OF_A_LOSS, directly, on_any_device, unusable_objects
from vktrace.analyzer.states.suspect_calls import known_objects, named_in, suspect_calls
from vktrace.formats.errors import TraceError
from vktrace.formats.registry import registry

# These do not reach through an object to what it is built on.
_SHALLOW = re.compile(r"vk(Destroy|Free|Bind|Get(?!DescriptorEXT)|SetDebug|DebugMarker|SetPrivateData)")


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


_is_in_span = (col("at") < col("until")).fill_null(False)


def _of_other_devices(strangers: pl.DataFrame, known: pl.DataFrame, spans: pl.DataFrame) -> list[pl.DataFrame]:
    """Of handles that the call's device never had: those that live on another device, and those that died on one."""
    asking = strangers.with_columns(anywhere=on_any_device(col("type"), col("object")))
    others = known.select("born", anywhere=on_any_device(col("type"), col("object")), owner="device", theirs="key")
    owned = last_before(asking, others, "anywhere", "born")
    their_spans = spans.select("lost_broken", "until", theirs="key")
    judged = last_before(owned, their_spans, "theirs", "lost_broken")
    is_alive = col("owner").is_not_null() & ~_is_in_span
    any_spans = spans.with_columns(anywhere=on_any_device(col("kind"), col("handle"))).drop("key", "kind", "handle")
    dead = last_before(judged.filter(~is_alive)[asking.columns], any_spans, "anywhere", "lost_broken")
    return [judged.filter(is_alive)[owned.columns], dead.filter(_is_in_span)]


def _dead_or_foreign(window: Window, named: pl.DataFrame) -> pl.DataFrame:
    """Those of the rows of `named_in` whose handle is dead or of another device."""
    spans, known = _dead_spans(window, named["object"]), known_objects(window, named["object"])
    # The second of two equal handles in one free meets a set that this very call has freed.
    is_repeated = (command == descriptor_calls.FREE) & ~pl.struct("at", "key").is_first_distinct()
    asking = named.with_columns(asked=col("at") + is_repeated)
    own = last_before(asking, spans.drop("kind", "handle"), "key", "lost_broken", "asked")
    not_dead = last_before(own.filter(~_is_in_span)[named.columns], known[["key", "born"]], "key", "born")
    strangers = not_dead.filter(col("born").is_null())[named.columns]
    return stack([own.filter(_is_in_span), *_of_other_devices(strangers, known, spans)])


def _without_excused(window: Window, found: pl.DataFrame) -> pl.DataFrame:
    """Drops shallow uses of what is built on a dead object; and uses during the destroy, which are races of threads."""
    destroys = window.decoded.filter(command.cat.starts_with("vkDestroy") | (command == "vkFreeMemory"))
    found = found.join(destroys.select(lost_broken="at", destroyed="done"), on="lost_broken", how="left")
    is_destroyed_itself = (col("lost_object") == col("object")) & (col("type") != object_type("VkDescriptorSet"))
    is_race = is_destroyed_itself & (col("at") < col("destroyed"))
    is_shallow = command.is_in(list(filter(_SHALLOW.match, window.commands))) & (col("lost_through").list.len() > 0)
    return found.filter(~(is_race | is_shallow).fill_null(False))


def _parameter_of(window: Window, row: dict[str, Any]) -> Parameter | None:
    try:
        found = parameters_of(row["command"], row["args"] or b"", None, row["handles"])
    except TraceError:
        # The arguments point into the call's blob, which is costly to read and which few commands have.
        blob = window.trace.take([row["call"]], ["blob"])["blob"][0]
        found = parameters_of(row["command"], row["args"] or b"", blob, row["handles"])
    return found.get(row["position"])


def _with_parameters(window: Window, found: pl.DataFrame, piece: Piece) -> pl.DataFrame:
    """Adds `parameter` and `id`, and drops outputs and ignored handles. Of calls that look alike, one is decoded."""
    shapes = piece.frame.select("call", "args", handles=col("objects").list.len())
    alike = pl.struct("command", "key", "born", "position", "handles", size=col("args").bin.size()).hash()
    found = found.join(shapes, on="call").sort("at", "position").with_columns(alike=alike)
    firsts = found.unique("alike", keep="first")[["alike", "call", "command", "args", "handles", "position"]]
    rows = [(row["alike"], *named) for row in firsts.iter_rows(named=True) if (named := _parameter_of(window, row))]
    schema = {"alike": pl.UInt64, "parameter": pl.String, "valid_id": pl.String, "device_id": pl.String}
    found = found.join(pl.DataFrame(rows, schema, orient="row"), on="alike", maintain_order="left")

    # A write does not touch a binding's immutable samplers.
    written = window.extracted(descriptor_calls.written).filter(member_of("call", found["call"]))
    fixed = written.join(updates(window).filter("immutable"), on=["call", "write"], how="semi")
    ignored = fixed.select("call", object="handle", parameter=pl.lit(WRITTEN_SAMPLER))
    found = found.join(ignored, on=ignored.columns, how="anti", maintain_order="left")
    if may_push_ignored_samplers(window):
        found = found.filter(~(command.is_in(descriptor_calls.PUSHES) & (col("parameter") == WRITTEN_SAMPLER)))
    return found.with_columns(id=pl.when(col("owner").is_null()).then("valid_id").otherwise("device_id"))


def _calls_after_ends(window: Window) -> pl.DataFrame:
    """The calls (call, command, handle) whose first parameter may be a dispatchable object that has ended."""
    lives = dispatchables(window)
    dead = first_after(
        lives.filter(col("died") < NEVER), lives.select("object", again="born"), "object", "again", "died"
    )
    if dead.is_empty():
        return window.chunk.decoded[["call", "command", "handle"]].clear()
    for_ever, reused = dead.filter(col("again") == NEVER), dead.filter(col("again") < NEVER)
    is_before_reuse = col("call") <= (reused["again"] // TICK).max() if reused.height else pl.lit(False)
    is_dead = member_of("handle", for_ever["object"]) | (is_before_reuse & member_of("handle", reused["object"]))
    parts = [window.chunk.decoded[["call", "command", "handle"]]]
    if window.has_seen(*FREQUENT):
        pieces = window.chunk.between(dead["died"][0] // TICK, window.chunk.stop)
        parts += [piece[["call", "command", "buffer"]].rename({"buffer": "handle"}) for piece in pieces]
    return pl.concat(part.filter(is_dead) for part in parts).drop_nulls("command").unique("call")


def _on_dead_dispatchables(window: Window) -> pl.DataFrame:
    """The calls on an instance, a physical device, a device or a queue that is gone."""
    if not window.has_seen(*PARENT_DESTROYS) or (calls := _calls_after_ends(window)).is_empty():
        return invalid_handles.no_rows
    commands = (registry().command(name) for name in calls["command"].unique())
    rows = [
        (each.name, object_type(each.dispatch), dispatchable_id(each.name), f"{each.name}.{each.dispatch_name}")
        for each in commands
        if each.dispatch
    ]
    firsts = pl.DataFrame(rows, no_rows(only(_INVALID, "command", "type", "id", "parameter")).schema, orient="row")
    calls = calls.select("command", at=entry(col("call")), object="handle").join(firsts, on="command")
    found = last_before(calls, dispatchables(window).rename({"command": "lost_command"}), ["type", "object"], "born")
    return found.filter(col("at") > col("died")).with_columns(
        lost_broken="died", lost_type="type", lost_object="object", lost_through=directly
    )


@table(columns=_INVALID)
def invalid_handles(window: Window) -> pl.DataFrame:
    """One row for each handle in a call that is dead, is built on something dead, or is of another device."""
    parts = [invalid_handles.no_rows, on_dead := _on_dead_dispatchables(window)]
    if not (suspects := suspect_calls(window)).is_empty():
        piece = calls_numbered(window.trace, suspects, ("command", "handle", "objects", "args"))
        found = _without_excused(window, _dead_or_foreign(window, named_in(window, piece)))
        parts.append(_with_parameters(window, found, piece).filter(~member_of("at", on_dead["at"])))
    return stack(parts).select(*_INVALID) if any(map(len, parts)) else parts[0]
