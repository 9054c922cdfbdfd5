"""Describes the objects that have no debug name by where in the source they were created."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl
from polars import col

from vktrace.analyzer.findings.records import Cause, Finding, ObjectRef
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry
from vktrace.formats.stacks import own_frames

_CALLS_AT_A_TIME = 1 << 18


def _creating_commands(types: set[str]) -> Iterator[tuple[str, int, bool]]:
    """Each command that gives out objects of these types: its name, the type, and whether it gives out several."""
    api = registry()
    for command in map(api.command, api.names("command")):
        if command.creates and (member := command.params.member(command.creates)).type in types:
            yield command.name, api.handle(member.type).object_type, bool(member.length)


def _creations(trace: TraceFile, objects: Iterable[ObjectRef], before: int) -> pl.DataFrame:
    """The calls that created an object with one of these handles: call, type, handle."""
    types, handles = zip(*((item.type, int(item.handle, 16)) for item in objects), strict=True)
    schema = {"command": pl.String, "type": pl.Int32, "several": pl.Boolean}
    creating = pl.DataFrame(list(_creating_commands(set(types))), schema, orient="row")
    wanted = pl.Series(handles, dtype=pl.UInt64).implode()
    found: list[pl.DataFrame] = []
    for run in trace.runs(_CALLS_AT_A_TIME):
        if found and run[0].first_call > before:
            break
        # Most stretches of a trace create nothing of these types, and the commands alone are quick to read.
        is_creating = col("command").is_in(creating["command"].to_list())
        if found and not trace.frame(run, ["command"]).select(is_creating.any()).item():
            continue
        calls = trace.frame(run, ("command", "objects")).filter(is_creating).cast({"command": pl.String})
        named = calls.with_columns(last=col("objects").list.last().struct.field("handle"))
        named = named.explode("objects", empty_as_null=False).unnest("objects").filter(col("handle").is_in(wanted))
        # Outputs come last, so an object that is named before them, such as `oldSwapchain`, was not created here.
        made = named.join(creating, on=["command", "type"]).filter(col("several") | (col("handle") == col("last")))
        found.append(made.select("call", "type", "handle"))
    return pl.concat(found)


def _after_first(word: str, addition: str, text: str) -> str:
    return re.sub(rf"\b{word}\b", lambda found: found[0] + addition, text, count=1)


def _with_origins(trace: TraceFile, finding: Finding, creations: pl.DataFrame) -> Finding:
    told = set[int]()

    def extended(call: Finding | Cause) -> str:
        message = call.message
        for item in (item for item in call.objects if not item.name):
            own = creations.filter(handle=int(item.handle, 16), type=registry().handle(item.type).object_type)
            created = own["call"].filter(own["call"] <= call.call).max()
            if isinstance(created, int) and created not in told and created != call.call:
                told.add(created)
                # The first frame is often a wrapper's, so its caller is named too.
                if origin := ", from ".join(frame.place for frame in own_frames(trace.stack_of(created))[:2]):
                    message = _after_first(item.handle, f" (created at {origin})", message)
        return message

    message = extended(finding)
    return replace(finding, message=message, causes=tuple(replace(c, message=extended(c)) for c in finding.causes))


def with_origins(trace: TraceFile, findings: list[Finding]) -> list[Finding]:
    """Adds where it was created to the first mention of each unnamed object. This reads the trace once more."""
    unnamed = {item for finding in findings for call in finding.chain for item in call.objects if not item.name}
    if not unnamed or not trace.stacks:
        return findings
    creations = _creations(trace, unnamed, max(finding.call for finding in findings))
    return [_with_origins(trace, finding, creations) for finding in findings]
