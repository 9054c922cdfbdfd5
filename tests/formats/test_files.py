import hashlib
import random
import re

import polars as pl
import pyarrow as pa
import pytest

from support import ROOT, calls_of
from vktrace.formats import writer
from vktrace.formats.builder import TraceBuilder
from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.errors import TraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry
from vktrace.formats.schema import MemoryWrite, TraceInfo
from vktrace.formats.writer import TraceWriter, new_trace


@pytest.fixture
def built():
    trace = TraceBuilder()
    trace.info.application = "gears"
    for vertices in range(100):
        trace.vkCmdDraw(0x10, vertexCount=vertices)
    trace.vkCmdExecuteCommands(0x10, pCommandBuffers=[0x30, 0x40])
    trace.vkQueueSubmit(0x20, pSubmits=[{"pCommandBuffers": [0x10]}], writes=[MemoryWrite(7, 16, b"abc")])
    return trace


def test_pyarrow_and_polars_read_a_trace_unaided(built, tmp_path):
    path = built.save(tmp_path / "a.arrow", batch_rows=7)
    table = pa.ipc.open_file(path).read_all()
    assert table["command"].to_pylist() == pl.read_ipc(path)["command"].to_list() == [c.command for c in built.calls]
    assert b'"application":"gears"' in table.schema.metadata[b"vktrace.info"]
    assert calls_of(path) == built.calls


def test_the_query_in_the_docs_runs(built, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    built.save("game.arrow")
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/format.md").read_text(), re.DOTALL):
        exec(code)
    assert re.search(r"1 +┆ 2 ", capsys.readouterr().out)


def test_a_cut_off_file_gives_its_whole_batches(built, tmp_path):
    data = built.save(tmp_path / "a.arrow", batch_rows=10).read_bytes()
    with TraceFile(tmp_path / "a.arrow") as whole:
        (tmp_path / "cut.arrow").write_bytes(data[: whole.batches[4].block.end - 1])
    with TraceFile(tmp_path / "cut.arrow") as trace:
        assert trace.cut_off
        assert not trace.complete
        assert list(trace.read_calls()) == built.calls[:40]


@pytest.mark.parametrize("closed", [True, False])
def test_an_amended_batch_replaces_the_first(built, tmp_path, closed):
    out = TraceWriter(tmp_path / "a.arrow", TraceInfo())
    first = out.write(out.batch_of([built.calls[0]._replace(span=None)]))
    out.write(out.batch_of(built.calls[1:]))
    out.amend(first, out.batch_of(built.calls[:1]))
    if closed:
        out.close()
        assert pl.read_ipc(tmp_path / "a.arrow")["span"].to_list() == [0] * len(built.calls)
    assert calls_of(tmp_path / "a.arrow") == built.calls


def test_calls_are_read_without_the_bulk(built, tmp_path):
    built.vkQueueSubmit(0x20, writes=[MemoryWrite(7, 0, random.Random(1).randbytes(1 << 20))])
    path = built.save(tmp_path / "a.arrow")
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with TraceFile(path) as trace:
        assert trace.frame(trace.batches, ["command", "args"])["args"].to_list() == [c.args for c in built.calls]
        with pytest.raises(TraceError, match="checksum"):
            trace.frame(trace.batches, ["memory"])


def test_a_batch_of_only_short_arguments(tmp_path):
    built = TraceBuilder()
    built.vkEndCommandBuffer(0x10)
    assert pl.read_ipc(built.save(tmp_path / "a.arrow"))["args"].to_list() == [b""]


def test_a_flipped_bit_is_noticed(built, tmp_path):
    path = built.save(tmp_path / "a.arrow")
    data = bytearray(path.read_bytes())
    with TraceFile(path) as trace:
        data[trace.batches[0].block.end - 40] ^= 1
    path.write_bytes(data)
    with pytest.raises(TraceError, match="checksum of calls 0 to 101"):
        calls_of(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no such file"), (b"", "empty"), (b"hello, world", "no Arrow IPC file"), (b"ARROW1\0\0", "cut off")],
)
def test_what_is_no_trace_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.arrow").write_bytes(content)
    with pytest.raises(TraceError, match=message):
        TraceFile(tmp_path / "a.arrow")


def test_a_newer_format_is_refused(built, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FORMAT_VERSION", 99)
    with pytest.raises(TraceError, match=r"format 99.*upgrade"):
        TraceFile(built.save(tmp_path / "a.arrow"))


def test_long_metadata_is_shortened_to_fit(built, tmp_path):
    built.info.command_line = "é" * 5000
    built.info.losses = {f"struct number {i} of an unknown kind": 1 for i in range(500)}
    with TraceFile(built.save(tmp_path / "a.arrow")) as trace:
        assert sum(trace.info.losses.values()) == 500


def test_a_provisional_command_decodes_as_it_was_written(tmp_path):
    name = "vkDestroyCudaModuleNV"
    [entry] = [line for line in registry().provisional if line.startswith(f"command {name}\t")]
    older = registry().overlaid(['version\t"1.3.0"', entry.replace('"module"', '"oldName"')])
    with new_trace(tmp_path / "a.arrow", TraceInfo(), api=older) as out:
        out.write_calls([encode(older.command(name), {"oldName": 5}, older)])
    with TraceFile(tmp_path / "a.arrow") as trace:
        assert decode(next(trace.read_calls()), trace.registry)["oldName"] == 5


def leaves(value):
    if isinstance(value, dict | list):
        return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)]
    return [value]


def test_format_1_still_decodes():
    """The fixture has every command and chained struct of Vulkan 1.4.366. Khronos may rename, so only values count."""
    with TraceFile(ROOT / "tests/fixtures/format-1.arrow") as trace:
        values = leaves([[call.command, decode(call, trace.registry)] for call in trace.read_calls()])
    assert hashlib.sha256(repr(values).encode()).hexdigest()[:16] == "39fa2887f7459273"


def test_damage_to_the_list_of_commands_is_found(built, trace):
    data = bytearray(built.save(trace).read_bytes())
    data[data.index(b"\x28\xb5\x2f\xfd") - 8] ^= 4  # the size before the first zstd frame
    trace.write_bytes(data)
    with pytest.raises(TraceError, match="checksum of the list of commands"):
        TraceFile(trace)


def test_a_list_whose_member_was_renamed_is_refused(built, trace):
    frame = pl.read_ipc(built.save(trace).read_bytes())
    renamed = pl.element().struct.rename_fields(["type", "id"])
    frame.with_columns(pl.col("objects").list.eval(renamed)).write_ipc(trace)
    with pytest.raises(TraceError, match=r"`objects` lacks values|cannot be decoded"):
        calls_of(trace)
