"""Reads a trace piece by piece, and shrinks each piece to what the analysis needs. Nothing here has state."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import CALL, COMMAND, HANDLE, MOMENT, OBJECT_TYPE, OF_A_CALL, THREAD, Columns
from vktrace.analyzer.engine.commands import command_type, decoded_among, is_recorded
from vktrace.analyzer.engine.moments import entry, return_of
from vktrace.formats.container import Batch
from vktrace.formats.errors import TraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry

_COLUMNS = ("command", "thread", "span", "result", "handle", "objects", "args")
_CHUNK_CALLS = 1 << 18
_READ_AHEAD = 6  # chunks

# One row for each call whose arguments matter.
DECODED: Columns = OF_A_CALL | {
    "call": (CALL, "the call's number"),
    "done": (MOMENT, "its return, or NEVER"),
    "thread": (THREAD, "its thread"),
    "span": (pl.UInt32, "how many calls were entered before it returned"),
    "result": (pl.Int32, "its VkResult, if it has one"),
    "handle": (HANDLE, "its dispatchable first parameter"),
    "objects": (pl.List(pl.Struct({"type": OBJECT_TYPE, "handle": HANDLE})), "the other handles that it names"),
    "args": (pl.Binary, "its other arguments"),
}
# One row for each burst: the calls of one `vkCmd*` command on one command buffer and thread, between two decoded
# calls. No command buffer changes state there, so the calls of a burst stand or fall together.
BURSTS: Columns = {
    "command": (COMMAND, "the command"),
    "buffer": (HANDLE, "the command buffer"),
    "thread": (THREAD, "the thread"),
    "count": (pl.UInt32, "how many calls there are"),
    "at": (MOMENT, "entry of the first"),
    "last": (MOMENT, "entry of the last"),
    "done": (MOMENT, "return of the last"),
}
# One row for each handle in a call's arguments. Pipeline layouts would be half of them, and are left out.
NAMED_OBJECTS: Columns = {
    "call": (CALL, "the call's number"),
    "command": (pl.Categorical, "its command as the trace has it, which may be an alias"),
    "buffer": (HANDLE, "its dispatchable first parameter: for a `vkCmd*` call, the command buffer"),
    "type": (OBJECT_TYPE, "the type of the object that it names"),
    "handle": (HANDLE, "that object"),
}


@dataclass(frozen=True)
class Chunk:
    """The calls from `first` up to `stop`, as DECODED, BURSTS and NAMED_OBJECTS, each in the order of the calls."""

    first: int
    stop: int
    decoded: pl.DataFrame
    bursts: pl.DataFrame
    named_objects: tuple[pl.DataFrame, ...]  # in pieces that fit the processor's cache
    commands: frozenset[str]
    unknown: dict[str, int]  # commands that this registry lacks, and the first call of each

    @staticmethod
    def joined(chunks: Sequence["Chunk"]) -> "Chunk":
        return Chunk(
            chunks[0].first,
            chunks[-1].stop,
            pl.concat([chunk.decoded for chunk in chunks], rechunk=True),
            pl.concat([chunk.bursts for chunk in chunks], rechunk=True),
            tuple(piece for chunk in chunks for piece in chunk.named_objects),
            frozenset().union(*(chunk.commands for chunk in chunks)),
            {name: call for chunk in reversed(chunks) for name, call in chunk.unknown.items()},
        )

    def between(self, first: int, stop: int) -> tuple[pl.DataFrame, ...]:
        """The `named_objects` by these calls. There is always one frame."""
        near = (p for p in self.named_objects if p.height and p["call"][0] < stop and first <= p["call"][-1])
        cut = (p[bisect_left(p["call"], first) : bisect_left(p["call"], stop)] for p in near)
        return tuple(cut) or (self.named_objects[0].clear(),)

    def halves(self) -> tuple["Chunk", "Chunk"]:
        """Splits at the middle one of at least two decoded calls."""
        half = self.decoded.height // 2
        call, early = self.decoded["call"][half], col("at") < self.decoded["at"][half]
        sides = (self.first, call, self.decoded[:half], early), (call, self.stop, self.decoded[half:], ~early)
        one, other = (
            Chunk(
                first, stop, decoded, self.bursts.filter(side), self.between(first, stop), self.commands, self.unknown
            )
            for first, stop, decoded, side in sides
        )
        return one, other


def _canonical(names: pl.Series) -> tuple[pl.Series, list[str]]:
    """The canonical command of each name, looked up by its code; and the names that the registry lacks."""
    api, present = registry(), names.unique().drop_nulls()
    found = dict(zip(present.to_physical(), present, strict=True))
    known = {code: api.command(name).canonical for code, name in found.items() if api.has_command(name)}
    lookup = pl.Series("command", [known.get(code) for code in range(max(found, default=0) + 1)], command_type())
    return lookup.gather(names.to_physical()), [name for code, name in found.items() if code not in known]


def _timed(frame: pl.DataFrame, unreturned_is_unknown: bool) -> pl.DataFrame:
    """If the writer stopped before it learned how some calls ended, the program gets the benefit of the doubt."""
    return frame.with_columns(col(r"^(span|result)$").fill_null(0)) if unreturned_is_unknown else frame


def _groups(frame: pl.DataFrame, is_decoded: pl.Series) -> pl.DataFrame:
    """The calls of one command, handle and thread between two decoded calls: their first and last call, and count."""
    decoded_so_far = pl.when(is_decoded).then(is_decoded).cum_count()  # five times as fast as a cumulative sum
    # Grouping by one hash takes a third of the time that grouping by its four parts takes.
    place_and_command = (decoded_so_far.cast(pl.UInt64) * (1 << 32) + col("command").to_physical()) * 0x2545F4914F6CDD1D
    hashed = frame.select("call", key=col("handle").xor((place_and_command + col("thread")) * 0x1E3779B97F4A7C15))
    return hashed.group_by("key").agg(col("call").first(), last=col("call").last(), count=pl.len()).sort("call")


def _bursts(frame: pl.DataFrame, groups: pl.DataFrame, commands: pl.Series) -> pl.DataFrame:
    """The `groups` whose canonical `commands` are recorded into a command buffer."""
    first = frame["call"][0] if frame.height else 0
    starts = frame.select("call", "thread", buffer="handle")[groups["call"] - first]
    last_spans = frame["span"].gather(groups["last"] - first)
    recorded = [name for name in commands.unique().drop_nulls() if is_recorded(name)]
    found = starts.hstack([commands, groups["count"], groups["last"], last_spans])
    return found.filter(col("command").is_in(recorded)).select(
        *("command", "thread", "count", "buffer"),
        at=entry(col("call")),
        last=entry(col("last")),
        done=return_of(col("last"), col("span")),
    )


def _named_objects(frame: pl.DataFrame) -> pl.DataFrame:
    listed = frame.select("objects").with_row_index().explode("objects", empty_as_null=False, keep_nulls=False)
    objects = listed["objects"].struct.unnest().hstack([listed["index"]])
    objects = objects.filter(col("type") != registry().handle("VkPipelineLayout").object_type)
    calls = frame.select("call", "command", buffer="handle")[objects["index"]]
    return calls.hstack(objects.drop("index"))


def _shrink(frame: pl.DataFrame, first: int) -> Chunk:
    names = frame["command"]
    if any(frame[name].has_nulls() for name in ("command", "thread", "handle")):
        raise TraceError(f"it is damaged: among the calls from {first} on, one has no command, thread or handle")
    is_decoded = decoded_among(pl.Categories().to_series()).gather(names.to_physical())
    groups = _groups(frame, is_decoded)

    # A decoded call is the first of its group, so only those calls need their command looked up.
    leaders = groups["call"] - first
    commands, unknown = _canonical(names.gather(leaders))
    is_kept = is_decoded.gather(leaders) & commands.is_not_null()
    decoded = frame[leaders.filter(is_kept)].with_columns(
        commands.filter(is_kept), at=entry(col("call")), done=return_of(col("call"), col("span"))
    )
    return Chunk(
        first=first,
        stop=first + frame.height,
        decoded=decoded,
        bursts=_bursts(frame, groups, commands),
        named_objects=(_named_objects(frame),),
        commands=frozenset(commands.unique().drop_nulls()),
        unknown={name: first + (names.index_of(name) or 0) for name in unknown},
    )


def _read(trace: TraceFile, run: Sequence[Batch], calls: int) -> list[Chunk]:
    frame, first = _timed(trace.frame(run, _COLUMNS), trace.cut_off), run[0].first_call if run else 0
    return [_shrink(frame[start : start + calls], first + start) for start in range(0, max(frame.height, 1), calls)]


def read_chunks(trace: TraceFile, most_calls: int) -> Iterator[Chunk]:
    """Reads ahead on other threads, so that decompression overlaps with the analysis."""
    calls = min(most_calls, _CHUNK_CALLS)
    runs = list(trace.runs(calls))
    if len(runs) <= 1:
        yield from _read(trace, runs[0] if runs else [], calls)
        return
    reading: deque[Future[list[Chunk]]] = deque()
    with ThreadPoolExecutor(min(pl.thread_pool_size(), _READ_AHEAD)) as readers:
        for run in runs:
            reading.append(readers.submit(_read, trace, run, calls))
            if len(reading) > _READ_AHEAD:
                yield from reading.popleft().result()
        while reading:
            yield from reading.popleft().result()


def single_calls(trace: TraceFile, chunk: Chunk, wanted: pl.Expr) -> pl.DataFrame:
    """Reads some of a chunk's calls again, for what it has not kept: call, command, thread, span, handle."""
    own = [
        batch
        for batch in trace.batches
        if batch.first_call < chunk.stop and chunk.first < batch.first_call + batch.rows
    ]
    is_own = col("call").is_between(chunk.first, chunk.stop, closed="left")
    found = pl.concat(
        trace.frame([batch], ("command", "thread", "span", "handle")).filter(is_own, wanted) for batch in own
    )
    return _timed(found, trace.cut_off).with_columns(_canonical(found["command"])[0])
