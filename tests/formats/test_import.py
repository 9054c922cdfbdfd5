import gzip
import json
import os
import struct
import subprocess

import polars as pl
import pyarrow as pa
import pytest

from support import ROOT, SAMPLES, calls_of, check_json, info_of, vktrace
from support.programs import LAVAPIPE
from vktrace.formats.decode import decode
from vktrace.formats.errors import TraceError
from vktrace.formats.importing.convert import import_trace
from vktrace.formats.importing.gfxr import native
from vktrace.formats.importing.gfxr_json.context import Context
from vktrace.formats.reader import TraceFile
from vktrace.formats.registry import registry
from vktrace.formats.writer import new_trace
from vktrace.jobs import Job

SAMPLE, NEW_DIALECT = SAMPLES / "rerecorded.arrow", ROOT / "tests/fixtures/gfxreconstruct-1.0.json"
INVALID_SUBMIT, TWICE = "VUID-vkQueueSubmit-pCommandBuffers-00070", "VUID-vkCmdExecuteCommands-pCommandBuffers-00092"


def checked(path):
    return Job(path, path).run()


def verdicts(path):
    return [(finding.id, finding.severity) for finding in checked(path).findings]


@pytest.fixture(scope="module")
def gfxr(game, tmp_path_factory):
    path = tmp_path_factory.mktemp("gfxr") / "game.gfxr"
    layer = {"VK_INSTANCE_LAYERS": "VK_LAYER_LUNARG_gfxreconstruct", "GFXRECON_CAPTURE_FILE_TIMESTAMP": "false"}
    subprocess.run(
        [game, "rerecorded"], env=os.environ | LAVAPIPE | layer | {"GFXRECON_CAPTURE_FILE": str(path)}, check=True
    )
    return path


@pytest.fixture(scope="module")
def dump():
    return vktrace("dump", SAMPLE, "--format", "jsonl").stdout


def test_a_gfxr_file_is_checked_and_says_what_was_not(gfxr):
    report = check_json(gfxr)
    assert [(finding["id"], finding["trace"]) for finding in report["findings"]] == [(INVALID_SUBMIT, str(gfxr))]
    assert any("VKTRACE-host-sync" in note for note in report["notes"])


def test_a_gfxr_file_replays(gfxr):
    assert "confirmed: 1" in vktrace("replay", gfxr, "--validate", env=LAVAPIPE).stdout


def test_the_converters_json_with_its_log(gfxr, tmp_path):
    with (tmp_path / "game.json").open("wb") as file:
        subprocess.run(["gfxrecon-convert", "--output", "stdout", gfxr], stdout=file, stderr=file, check=True)
    assert verdicts(tmp_path / "game.json") == [(INVALID_SUBMIT, "error")]


def test_a_cut_off_gfxr_file_is_incomplete(gfxr, tmp_path):
    (tmp_path / "cut.GFXR").write_bytes(gfxr.read_bytes()[:-5])
    assert not checked(tmp_path / "cut.GFXR").complete


def test_the_reader_needs_no_converter_and_agrees_with_it(gfxr, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "/nowhere")
        import_trace(gfxr, tmp_path / "read.arrow")
    monkeypatch.setattr(native, "is_built", lambda: False)
    import_trace(gfxr, tmp_path / "converted.arrow")
    assert verdicts(tmp_path / "converted.arrow") == [(INVALID_SUBMIT, "error")]
    read, converted = calls_of(tmp_path / "read.arrow"), calls_of(tmp_path / "converted.arrow")
    assert [(call.command, call.handle, call.objects, call.result) for call in read] == [
        (call.command, call.handle, call.objects, call.result) for call in converted
    ]
    recorded = [number for number, call in enumerate(read) if call.command.startswith(("vkCmd", "vkBegin", "vkQueue"))]
    assert [decode(read[number]) for number in recorded] == [decode(converted[number]) for number in recorded]


def test_calls_that_the_converter_leaves_out_are_counted(gfxr, trace, monkeypatch):
    monkeypatch.setattr(native, "is_built", lambda: False)
    unknown_call = struct.pack("<QIHHQ", 12, 4, 0x7777, 1, 1)
    trace.with_suffix(".gfxr").write_bytes(gfxr.read_bytes() + 3 * unknown_call)
    import_trace(trace.with_suffix(".gfxr"), trace)
    assert info_of(trace).lost_calls == 3


def test_without_the_reader_and_the_converter(gfxr, trace, monkeypatch):
    monkeypatch.setattr(native, "is_built", lambda: False)
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(TraceError, match=r"C compiler.*`gfxreconstruct` package"):
        import_trace(gfxr, trace)


def test_import_needs_nothing_that_only_posix_has(gfxr, trace, monkeypatch):
    for name in ("pread", "pwrite", "preadv", "pwritev", "O_CLOEXEC", "O_TMPFILE", "fork", "fchmod", "memfd_create"):
        monkeypatch.delattr(os, name, raising=False)
    import_trace(gfxr, trace)
    assert verdicts(trace) == [(INVALID_SUBMIT, "error")]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_off_trace_is_written_again_whole(tmp_path, trace, pack):
    calls = calls_of(SAMPLE)
    with new_trace(tmp_path / "whole.arrow", info_of(SAMPLE)) as writer:
        writer.write_calls(calls, batch_rows=20)
    with TraceFile(tmp_path / "whole.arrow") as whole:
        end = whole.batches[2].block.offset + 100
    (tmp_path / "cut.arrow").write_bytes(pack((tmp_path / "whole.arrow").read_bytes()[:end]))
    import_trace(tmp_path / "cut.arrow", trace)
    assert (pa.ipc.open_file(trace).read_all().num_rows, pl.read_ipc(trace).height) == (40, 40)
    assert (calls_of(trace), checked(trace).complete) == (calls[:40], False)


@pytest.mark.parametrize("as_lines", [False, True])
def test_the_newer_dialect(tmp_path, trace, as_lines):
    records = json.loads(NEW_DIALECT.read_text())
    text = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records, indent=2)
    (tmp_path / "game.json").write_text(text)
    import_trace(tmp_path / "game.json", trace)
    assert verdicts(trace) == [(TWICE, "error")]
    assert [call.thread for call in calls_of(trace)] == [1] * 6 + [2] * 2 + [1] * 3


def test_a_lost_call_makes_errors_warnings(tmp_path):
    lines = NEW_DIALECT.read_text().splitlines()
    lines[9] = lines[9][:30] + " garbage"
    (tmp_path / "game.json").write_text("\n".join(lines))
    report = checked(tmp_path / "game.json")
    assert {finding.severity for finding in report.findings} == {"warning"}
    assert not report.complete


SAVED_AS = {
    "plain": lambda text: text.encode(),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_dump_comes_back_whole_however_it_was_saved(dump, tmp_path, trace, way):
    path = tmp_path / "мой [game] 1.JSONL"
    path.write_bytes(SAVED_AS[way](dump))
    import_trace(path, trace)
    assert (calls_of(trace), info_of(trace)) == (calls_of(SAMPLE), info_of(SAMPLE))


def test_a_cut_off_last_line(dump, tmp_path):
    (tmp_path / "game.jsonl").write_text(dump[:-30])
    report = checked(tmp_path / "game.jsonl")
    assert (report.calls, report.complete) == (len(calls_of(SAMPLE)) - 1, False)


def test_deleting_the_guilty_lines_mends_the_trace(dump, tmp_path):
    guilty = checked(SAMPLE).findings[0].causes[-1].call + 1
    lines = dump.splitlines()
    (tmp_path / "game.jsonl").write_text("\n".join(lines[:guilty] + lines[guilty + 3 :]))
    assert verdicts(tmp_path / "game.jsonl") == []


def test_a_mistake_names_its_line_and_field(dump, tmp_path, trace):
    (tmp_path / "game.jsonl").write_text(dump.replace('"VK_IMAGE_TYPE_2D"', '"VK_IMAGE_TYPE_4D"'))
    line = dump[: dump.index("VK_IMAGE_TYPE_2D")].count("\n") + 1
    with pytest.raises(TraceError, match=rf"line {line}: args\.pCreateInfo\.imageType: 'VK_IMAGE_TYPE_4D'"):
        import_trace(tmp_path / "game.jsonl", trace)
    assert [path.name for path in tmp_path.iterdir()] == ["game.jsonl"]


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
def test_a_trace_that_pyarrow_wrote_again(trace, compression):
    table = pa.ipc.open_file(SAMPLE).read_all()
    for name, kind in (("command", pa.large_string()), ("args", pa.large_binary())):
        table = table.set_column(table.schema.get_field_index(name), name, table[name].cast(kind))
    with pa.ipc.new_file(trace, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table, max_chunksize=7)
    assert (verdicts(trace), checked(trace).notes) == ([(INVALID_SUBMIT, "error")], [])
    assert calls_of(trace) == calls_of(SAMPLE)


@pytest.mark.parametrize("level", [pl.CompatLevel.oldest(), pl.CompatLevel.newest()])
def test_a_trace_that_polars_wrote_again(trace, level):
    pl.read_ipc(SAMPLE).write_ipc(trace, compression="lz4", compat_level=level)
    assert verdicts(trace) == [(INVALID_SUBMIT, "error")]
    assert "lost its metadata" in checked(trace).notes[0]
    assert vktrace("replay", trace, env=LAVAPIPE).returncode == 0


@pytest.mark.parametrize("mode", [0, 1])
def test_handles_that_vulkan_ignores_are_cleared(mode):
    attachment = {"imageView": 5, "resolveMode": mode, "resolveImageView": 6}
    build = {"mode": mode, "srcAccelerationStructure": 6}
    Context().follow(registry().command("vkCmdBeginRenderingKHR"), {"pRenderingInfo": {"pDepthAttachment": attachment}})
    Context().follow(registry().command("vkCmdBuildAccelerationStructuresKHR"), {"pInfos": [build]})
    assert ("resolveImageView" in attachment, "srcAccelerationStructure" in build) == (mode, mode)
