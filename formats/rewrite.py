"""Writes a trace again as a whole file of today's format, which any Arrow reader opens."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from vktrace.formats.reader import TraceFile
from vktrace.formats.writer import TraceWriter


def _commands(trace: TraceFile) -> list[str]:
    """Another tool may have given each batch a dictionary of its own."""
    batches = trace.batches if trace.is_foreign else trace.batches[-1:]
    dictionaries = (trace.arrow_batch(batch, ["command"])["command"].dictionary for batch in batches)
    return list(dict.fromkeys(name for dictionary in dictionaries for name in dictionary.drop_null().to_pylist()))


def rewrite(
    trace: TraceFile,
    path: Path,
    progress: Callable[[int, int], None] | None = None,
    edit: Callable[[int, Any], Any] = lambda _, batch: batch,
) -> None:
    """The new trace of one that was cut off still says that calls are missing at its end.

    `edit` gets the number of a batch's first call and the batch, and returns the batch to write.
    """
    writer = TraceWriter(path, replace(trace.info, finished=not trace.cut_off), _commands(trace), trace.registry)
    try:
        writer.stacks = trace.stacks.copy()
        numbers = {name: number for number, name in enumerate(writer.commands.to_pylist())}
        for place in trace.batches:
            if progress:
                progress(place.first_call, trace.calls)
            batch = trace.arrow_batch(place)
            renumbered = pa.array(map(numbers.get, batch["command"].dictionary.to_pylist()), pa.int16())
            commands = pa.DictionaryArray.from_arrays(renumbered.take(batch["command"].indices), writer.commands)
            batch = edit(place.first_call, batch.set_column(0, "command", commands))
            if batch.num_rows:
                writer.write(batch if trace.stacks else batch.drop_columns("stack"))
    finally:
        writer.close()
