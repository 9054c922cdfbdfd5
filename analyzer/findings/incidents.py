"""Hangs, crashes and lost devices: the call in which it happened, and the submits that were pending then."""

from dataclasses import dataclass
from enum import StrEnum

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, OF_A_CALL, Columns
from vktrace.analyzer.engine.moments import NEVER, call_at
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.findings.debug_names import as_text, labels, labels_at
from vktrace.analyzer.findings.records import Cause
from vktrace.analyzer.findings.wording import Phrase, Row
from vktrace.analyzer.queues.completion import runs
from vktrace.analyzer.queues.submissions import DEVICE_LOST, on_queues
from vktrace.analyzer.recordings.command_buffers import buffers, recordings

_OLDEST, _NEWEST = 8, 4  # how many of the pending submits are listed
_MOST_NAMED = 8  # command buffers, and labels, of one submit
_ON_A_HANDLE: Columns = OF_A_CALL | {"handle": (HANDLE, "the object that the call was made on")}


class Kind(StrEnum):
    UNFINISHED_CALL = "unfinished-call"
    DEVICE_LOST = "device-lost"


@dataclass(frozen=True)
class Incident:
    kind: Kind
    calls: tuple[Cause, ...]  # the first call to report the loss; or each call that the trace ends inside
    pending: tuple[Cause, ...]  # the oldest and the newest submits whose completion the program had not observed
    pending_count: int  # how many there were in all


@table(columns=_ON_A_HANDLE)
def unfinished_calls(window: Window) -> pl.DataFrame:
    """One row for each call that never returned."""
    never, chunk = col("done") == NEVER, window.chunk
    fresh = [
        chunk.decoded.filter(never).select(*_ON_A_HANDLE),
        chunk.interrupted.filter(never).select(*_ON_A_HANDLE),
        chunk.bursts.filter(never).select("command", at="last", handle="buffer"),
    ]
    return window.with_earlier(unfinished_calls, stack(fresh).unique("at"))


@table(columns=_ON_A_HANDLE | {"device": (HANDLE, "the device")})
def device_losses(window: Window) -> pl.DataFrame:
    """One row for the first call on each device that returned VK_ERROR_DEVICE_LOST."""
    calls = window.chunk.decoded.filter(col("result") == DEVICE_LOST).select(*_ON_A_HANDLE, queue="handle")
    if calls.is_empty():
        return window.with_earlier(device_losses, calls.rename({"queue": "device"}))
    calls = on_queues(window, calls).select(*_ON_A_HANDLE, device=pl.coalesce("device", "handle"))
    return window.with_earlier(device_losses, calls).unique("device", keep="first", maintain_order=True)


@unfinished_calls.carry
@device_losses.carry
def _(_window: Window, calls: pl.DataFrame) -> pl.DataFrame:
    return calls


def _cause(window: Window, at: int, template: str, values: Row, around: tuple[str, ...]) -> Cause:
    call, phrase = call_at(at), Phrase(window, at, template, values)
    place = window.trace.take([call], ["command", "frame", "thread", "stack"]).row(0, named=True)
    stack_frames = window.trace.stacks[place["stack"]]
    objects = tuple(phrase.objects)
    return Cause(call, place["command"], place["frame"], place["thread"], phrase.text, around, objects, stack_frames)


def _shortened(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _submit(window: Window, own: pl.DataFrame) -> Cause:
    """`own` are the runs of one submit."""
    at, queue = own["submitted"][0], own["queue"][0]
    primaries = own.select(recording="primary").unique(maintain_order=True)
    handles = primaries.join(recordings(window), on="recording", maintain_order="left")["buffer"]
    values = {f"buffer{i}": handle for i, handle in enumerate(handles)}
    text = (_shortened([f"{{{name}:VkCommandBuffer}}" for name in values]) or "work") + " went to {queue:VkQueue}"
    inside: list[str] = []
    if labels.may_have_rows(window):
        recorded = labels(window).filter(member_of("recording", own["recording"])).sort("at")
        inside = [f'"{as_text(label)}"' for label in recorded["label"].unique(maintain_order=True)]
    values |= {"queue": queue, "inside": _shortened(inside)}
    text += ", with the labels {inside}" if inside else ""
    return _cause(window, at, text, values, labels_at(window, queue, None, at))


def _incident(window: Window, kind: Kind, calls: list[Cause], pending: pl.DataFrame) -> Incident:
    submits = pending["submitted"].unique().sort()
    listed = pl.concat([submits.head(_OLDEST), submits.tail(_NEWEST)]).unique().sort()
    causes = tuple(_submit(window, pending.filter(col("submitted") == at)) for at in listed)
    return Incident(kind, tuple(calls), causes, len(submits))


def _unfinished(window: Window, call: Row) -> Cause:
    at, handle = call["at"], call["handle"]
    if handle not in buffers(window)["buffer"]:
        return _cause(window, at, "the trace ends inside this call", call, labels_at(window, handle, None, at))
    begun = recordings(window).filter(col("buffer") == handle, col("recording") < at, col("closed") > at)["recording"]
    around = labels_at(window, handle, begun[0], at) if len(begun) else ()
    return _cause(window, at, "the trace ends inside this call on {handle:VkCommandBuffer}", call, around)


def incidents(window: Window) -> list[Incident]:
    """The devices that were lost in this window and, in the last window, the calls that the trace ends inside."""
    found = []
    for loss in device_losses(window).filter(col("at") >= window.start).iter_rows(named=True):
        at = loss["at"]
        call = _cause(window, at, "the device is lost", loss, labels_at(window, loss["handle"], None, at))
        in_flight = runs(window).filter(col("device") == loss["device"], col("submitted") <= at, col("completed") > at)
        found.append(_incident(window, Kind.DEVICE_LOST, [call], in_flight))
    if window.chunk.stop == window.trace.calls and not unfinished_calls(window).is_empty():
        calls = [_unfinished(window, call) for call in unfinished_calls(window).sort("at").iter_rows(named=True)]
        found.append(_incident(window, Kind.UNFINISHED_CALL, calls, runs(window).filter(col("completed") == NEVER)))
    return found
