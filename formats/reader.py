"""Reads a trace in pieces of bounded size: as polars frames, as Arrow batches or as calls."""

import base64
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from vktrace.formats.container import Batch, Container
from vktrace.formats.errors import TraceError
from vktrace.formats.registry import Registry, registry
from vktrace.formats.schema import (
    BULK_COLUMNS,
    COLUMNS,
    FORMAT_KEY,
    FORMAT_VERSION,
    INFO_KEY,
    LAYOUTS_KEY,
    REGISTRY_KEY,
    Call,
    MemoryWrite,
    TraceInfo,
    arrow_schema,
)
from vktrace.formats.stack_table import StackTable
from vktrace.formats.stacks import Stack

if TYPE_CHECKING:
    import polars as pl


def _polars_types() -> "dict[str, pl.DataType]":
    import polars as pl

    return {
        "command": pl.Categorical(),
        "thread": pl.UInt32(),
        "frame": pl.UInt32(),
        "time": pl.Duration("us"),
        "span": pl.UInt32(),
        "result": pl.Int32(),
        "handle": pl.UInt64(),
        "objects": pl.List(pl.Struct({"type": pl.Int32, "handle": pl.UInt64})),
        "args": pl.Binary(),
        "stack": pl.UInt32(),
        "blob": pl.Binary(),
        "memory": pl.List(pl.Struct({"memory": pl.UInt64, "offset": pl.UInt64, "bytes": pl.Binary})),
    }


class TraceFile:
    """An open trace. Everything that is wrong with the file is raised as a `TraceError` that names it.

    `path` is the name that the user knows. After a temporary import, `stored_at` is another: that of the Arrow file.
    """

    def __init__(self, path: Path | str, name: Path | str | None = None) -> None:
        self.path, self.stored_at = Path(name or path), Path(path)
        with self._naming_the_file():
            self._container = Container(self.stored_at)
            try:
                self._read_metadata(self._container.metadata)
            except TraceError:
                self.close()
                raise
        self.batches = self._container.batches
        self.calls = self._container.calls
        self.size = self._container.size
        self.is_foreign = not self._container.has_checksums  # another tool wrote the file
        self.cut_off = self._container.cut_off or not self.info.finished

    def _read_metadata(self, metadata: dict[str, str]) -> None:
        self.metadata_lost = FORMAT_KEY not in metadata
        version = metadata.get(FORMAT_KEY, str(FORMAT_VERSION))
        if not (version.isascii() and version.isdigit() and len(version) < 9 and int(version)):
            raise TraceError("its metadata is damaged: it has no format version")
        self.format_version = int(version)
        if self.format_version > FORMAT_VERSION:
            raise TraceError(f"it has format {version} and this vktrace reads up to {FORMAT_VERSION}; upgrade vktrace")
        # Format 1 has no `stack`, and a tool that knows only that format may have left it out.
        if missing := [name for name in COLUMNS if name not in self._container.columns and name != "stack"]:
            what = "an Arrow file, but not a vktrace trace" if self.metadata_lost else "damaged"
            raise TraceError(f"it is {what}: it has no `{missing[0]}` column")
        self.registry_version = metadata.get(REGISTRY_KEY, "")
        self.info = TraceInfo.from_json(metadata.get(INFO_KEY, '{"source":""}'))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._container.close()

    @property
    def complete(self) -> bool:
        """False if the program died or calls were lost."""
        return not (self.cut_off or self.info.died or self.info.lost_calls)

    @cached_property
    def registry(self) -> Registry:
        """The installed registry, with the provisional layouts that this trace was written with."""
        installed = registry()
        if self.registry_version == installed.version or LAYOUTS_KEY not in self._container.metadata:
            return installed
        with self._naming_the_file():
            try:
                text = zlib.decompressobj().decompress(base64.b64decode(self._container.metadata[LAYOUTS_KEY]), 1 << 22)
                return installed.overlaid(text.decode("ascii").splitlines())
            except (ValueError, zlib.error):
                raise TraceError("its metadata is damaged at the layouts") from None

    @cached_property
    def stacks(self) -> StackTable:
        """The distinct stacks. There are none if another tool has written the file again and dropped them."""
        with self._naming_the_file():
            return StackTable.load(self._container.stack_pieces(), self._missing_stack)

    def _missing_stack(self, number: int) -> Stack:
        if self.is_foreign and not self.stacks:
            return ()
        raise TraceError(f"cannot read {self.path}: it is damaged: its table of stacks lacks stack {number}")

    def stacks_of(self, calls: Iterable[int]) -> dict[int, Stack]:
        """The stack of each of these calls: innermost first, and empty if the trace has none for it."""
        found: dict[int, Stack] = dict.fromkeys(calls, ())
        if self.stacks:
            found |= {call: self.stacks[number] for call, number in self.take(found, ["stack"]).iter_rows()}
        return found

    def stack_of(self, call: int) -> Stack:
        return self.stacks_of([call])[call]

    def _stored(self, columns: Sequence[str]) -> list[str]:
        """Those of the columns that the file has, or any one that gives the number of rows."""
        return [name for name in columns if name in self._container.columns] or ["thread"]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except TraceError as error:
            raise TraceError(f"cannot read {self.path}: {error}") from None
        except OSError as error:
            raise TraceError(f"cannot read {self.path}: {(error.strerror or str(error)).lower()}") from None

    def _undecodable(self, batch: Batch, error: BaseException) -> TraceError:
        reason = str(error).partition("\n")[0]
        return TraceError(f"it is damaged: the calls from {batch.first_call} on cannot be decoded ({reason:.120})")

    def runs(self, rows: int) -> Iterator[list[Batch]]:
        """Consecutive batches that add up to about `rows` calls."""
        run: list[Batch] = []
        for batch in self.batches:
            if run and batch.first_call + batch.rows - run[0].first_call > rows:
                yield run
                run = []
            run.append(batch)
        if run:
            yield run

    def frame(self, run: Sequence[Batch], columns: Sequence[str] = COLUMNS) -> "pl.DataFrame":
        """Consecutive batches as a polars frame, with each call's number in `call`."""
        import polars as pl

        types = _polars_types()
        if not run:
            return pl.DataFrame(schema={"call": pl.UInt32()} | {name: types[name] for name in columns})
        # pyarrow is the stricter and the more complete reader.
        validated = [self.arrow_batch(batch, columns) for batch in run] if self.is_foreign else []
        with self._naming_the_file():
            try:
                if validated:
                    frame = pl.concat(map(pl.DataFrame, validated), rechunk=True)
                else:
                    data = self._container.stream(run, with_bulk=not set(BULK_COLUMNS).isdisjoint(columns))
                    frame = pl.read_ipc_stream(data, columns=self._stored(columns))
                    if "stack" in columns and "stack" not in frame:
                        frame = frame.with_columns(stack=pl.lit(None, pl.UInt32)).select(columns)
                if retyped := {name: types[name] for name, found in frame.schema.items() if found != types[name]}:
                    frame = frame.with_columns(pl.col(name).cast(dtype) for name, dtype in retyped.items())
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise self._undecodable(run[0], error) from None
        return frame.with_row_index("call", run[0].first_call)

    def batch_with(self, call: int) -> Batch:
        return self.batches[bisect_right(self.batches, call, key=lambda batch: batch.first_call) - 1]

    def take(self, calls: Iterable[int], columns: Sequence[str] = COLUMNS) -> "pl.DataFrame":
        """The rows of these calls, in order. Reads only the batches that hold them."""
        import polars as pl

        wanted = pl.Series(calls if isinstance(calls, pl.Series) else list(calls), dtype=pl.UInt32).unique().sort()
        bounds = wanted.search_sorted(
            pl.Series([*(b.first_call for b in self.batches), self.calls], dtype=pl.UInt32), "left"
        )
        frames = [
            self.frame([batch], columns)[wanted[start:stop] - batch.first_call]
            for batch, (start, stop) in zip(self.batches, pairwise(bounds), strict=True)
            if start < stop
        ]
        return pl.concat(frames) if frames else self.frame([], columns)

    def arrow_batch(self, batch: Batch, columns: Sequence[str] = COLUMNS, check_offsets: bool = True) -> Any:
        """One batch as a validated `pyarrow.RecordBatch` of `arrow_schema()`, or of some of its columns.

        Only a caller that does not trust the values in the buffers may go without `check_offsets`.
        """
        import pyarrow as pa

        schema = pa.schema([arrow_schema().field(name) for name in columns])
        wanted = pa.ipc.IpcReadOptions(included_fields=list(map(self._container.columns.index, self._stored(columns))))
        with self._naming_the_file():
            data = self._container.stream([batch], with_bulk=not set(BULK_COLUMNS).isdisjoint(columns))
            try:
                found = pa.ipc.open_stream(data, options=wanted).read_next_batch()
                if "stack" in columns and "stack" not in found.schema.names:
                    found.validate()  # before its number of rows is believed
                    found = found.append_column("stack", pa.nulls(found.num_rows, pa.uint32()))
                found = found.select(columns)
                found.validate(full=check_offsets or found.schema != schema)
                if "command" in columns and found.schema == schema:
                    found["command"].dictionary.validate(full=True)
                arrays = [_as_type(column, field.type) for column, field in zip(found, schema, strict=True)]
                for name, array in zip(columns, arrays, strict=True):
                    if pa.types.is_list(array.type) and _has_null_members(array.values):
                        raise TraceError(f"it is damaged: from call {batch.first_call} on, `{name}` lacks values")
                return pa.record_batch(arrays, schema=schema)
            except (pa.ArrowException, OSError, KeyError) as error:
                raise self._undecodable(batch, error) from None

    def read_calls(self, batches: Iterable[Batch] | None = None) -> Iterator[Call]:
        """Every call, as Python values. Slow: filter the Arrow batches first where that is possible."""
        for batch in self.batches if batches is None else batches:
            yield from self.calls_in(self.arrow_batch(batch))

    def calls_in(self, batch: Any, rows: Sequence[int] | None = None) -> Iterator[Call]:
        """The rows of one of this trace's Arrow batches, with their stacks: all of them, or these."""
        return calls_in(batch, rows, self.stacks.__getitem__)


def _has_null_members(structs: Any) -> bool:
    return bool(structs.null_count) or any(structs.field(i).null_count for i in range(structs.type.num_fields))


def _as_type(column: Any, wanted: Any) -> Any:
    import pyarrow as pa

    if column.type == wanted:
        return column
    if pa.types.is_dictionary(column.type):
        column = column.dictionary.cast(pa.large_string()).take(column.indices)
    if pa.types.is_dictionary(wanted):
        column = column.cast(pa.string()).dictionary_encode()
    return column.cast(wanted)


def calls_in(
    batch: Any, rows: Sequence[int] | None = None, stack_numbered: Callable[[int | None], Stack] = lambda _: ()
) -> Iterator[Call]:
    """The rows of a batch of `arrow_schema()`: all of them, or these."""
    import pyarrow as pa

    names = batch["command"].dictionary.to_pylist()
    plain = {"command": batch["command"].indices, "time": batch["time"].view(pa.int64())}
    arrays = [plain.get(name, batch[name]) for name in COLUMNS if name != "args"]
    if rows is not None:
        arrays = [array.take(pa.array(rows, pa.int64())) for array in arrays]
    # Rows may share the bytes of `args`, so copying all at once could take far more memory than the batch does.
    views = batch["args"] if rows is None else map(batch["args"].__getitem__, rows)
    for args, command, thread, frame, time, span, result, handle, objects, stack, blob, memory in zip(
        views, *(array.to_pylist() for array in arrays), strict=True
    ):
        yield Call(
            *(names[command], thread, frame, time, span, result, handle),
            tuple((item["type"], item["handle"]) for item in objects or ()),
            args.as_py() or b"",
            blob,
            tuple(MemoryWrite(**write) for write in memory or ()),
            stack_numbered(stack),
        )
