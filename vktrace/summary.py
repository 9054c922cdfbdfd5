"""What a trace holds, and what it lacks."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import PRESENT


def summarize(trace: TraceFile, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """The object that `vktrace info --format json` prints."""
    import pyarrow as pa
    import pyarrow.compute as pc

    commands: Counter[str] = Counter()
    threads: set[int] = set()
    microseconds = written = 0
    for place in trace.batches:
        progress(place.first_call, trace.calls)
        batch = trace.arrow_batch(place)
        commands.update({row["values"]: row["counts"] for row in batch["command"].value_counts().to_pylist()})
        threads.update(batch["thread"].unique().to_pylist())
        microseconds = max(microseconds, pc.max(batch["time"].view(pa.int64())).as_py() or 0)
        written += pc.sum(pc.binary_length(batch["memory"].flatten().field("bytes"))).as_py() or 0
    return {
        "trace": str(trace.path),
        "format": trace.format_version,
        "registry": trace.registry_version,
        "bytes": trace.size,
        "calls": trace.calls,
        "frames": commands[PRESENT],
        "threads": len(threads),
        "seconds": microseconds / 1e6 if microseconds else None,
        "memory_bytes": written,
        "complete": trace.complete,
        "notes": shortcomings(trace),
        "info": vars(trace.info),
        "commands": dict(commands.most_common()),
    }


def shortcomings(trace: TraceFile) -> list[str]:
    """Everything that keeps the trace from being the whole story, a sentence each."""
    info = trace.info
    notes = {
        "The file is cut off: later calls are missing.": trace.cut_off,
        "The program did not exit by itself.": info.died,
        "The trace's metadata was lost when another tool rewrote it.": trace.metadata_lost,
        "The capture starts in the middle of a run.": info.mid_run,
        "The capture does not say which calls overlapped in time.": not info.timing,
        "Writes to mapped memory were not recorded.": not info.memory,
        "`vktrace minimize` cut the trace down.": info.minimized,
        f"Calls lost: {info.lost_calls:,}.": info.lost_calls,
        **{f"Missing: {what} ({count:,}).": True for what, count in info.losses.items()},
        f"From call {info.unproven_from} on, what is missing may explain what looks like an error.": (
            info.unproven_from is not None
        ),
        f"It cannot be replayed: {info.unreplayable}.": info.unreplayable,
    }
    return [note for note, holds in notes.items() if holds]
