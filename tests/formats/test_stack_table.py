"""Stacks in the file, and through everything that reads and writes one."""

import base64
import json
import zlib
from dataclasses import replace

import polars as pl
import pyarrow as pa
import pytest

from support import ROOT, calls_of
from vktrace.call_text import call_text
from vktrace.formats import stack_table
from vktrace.formats.builder import TraceBuilder
from vktrace.formats.errors import TraceError
from vktrace.formats.importing import open_any
from vktrace.formats.jsonl import call_lines, header_line
from vktrace.formats.reader import TraceFile
from vktrace.formats.rewrite import rewrite
from vktrace.formats.stack_table import StackTable, site_of
from vktrace.formats.stacks import StackFrame, call_site, own_frames
from vktrace.selection import DebugNames

WRAPPER = site_of("librhi.so", "0x1130", "ab12", [("rhi::draw", "/src/rhi.cpp", 7)])
HUD = site_of("game", "0x1a2b0", "cd34", [("Hud::text", "/src/hud.h", 30), ("Hud::rebuild", "/src/hüd.cpp", 212)])
LIBC = site_of("libc.so.6", "0x27304", "ef56", [("__libc_start_main", None, None)])


def stack_number(number):
    return (*WRAPPER, *HUD, *site_of("game", hex(0x2000 + number), "cd34"), *LIBC)


@pytest.fixture
def built():
    trace = TraceBuilder()
    for number in range(40):
        trace.vkCmdDraw(0x10, stack=stack_number(number // 4) if number % 4 else ())
    return trace


def dumped(path):
    with TraceFile(path) as trace:
        lines = [line for number, call in enumerate(trace.read_calls()) for line in call_lines(number, call, trace)]
        return "\n".join([header_line(trace, False), *lines])


@pytest.mark.parametrize("entries_in_piece", [2, 1000])
def test_equal_stacks_are_stored_once(built, trace, monkeypatch, entries_in_piece):
    monkeypatch.setattr(stack_table, "_ENTRIES_IN_PIECE", entries_in_piece)
    with TraceFile(built.save(trace, batch_rows=14)) as opened:
        assert list(opened.read_calls()) == built.calls
        assert [opened.stack_of(call) for call in (0, 39)] == [(), stack_number(9)]
        assert (len(opened.stacks), len(opened.stacks.sites)) == (10, 13)
    numbers = [call // 4 if call % 4 else None for call in range(40)]
    assert pl.read_ipc(trace)["stack"].to_list() == pl.scan_ipc(trace).collect()["stack"].to_list() == numbers
    assert pa.ipc.open_file(trace).read_all()["stack"].to_pylist() == numbers


def test_format_1_has_no_stacks():
    with TraceFile(ROOT / "tests/fixtures/format-1.arrow") as trace:
        first = trace.batches[0]
        assert trace.stack_of(3) == ()
        assert trace.frame([first], ["stack"])["stack"].null_count() == first.rows
        assert trace.arrow_batch(first, ["stack"])["stack"].null_count == first.rows


def test_format_2_still_reads(built):
    with TraceFile(ROOT / "tests/fixtures/format-2.arrow") as trace:
        assert trace.format_version == 2
        assert list(trace.read_calls()) == built.calls


def test_a_cut_off_trace_keeps_its_stacks_and_is_rewritten_whole(built, trace, tmp_path):
    with TraceFile(built.save(trace, batch_rows=10)) as whole:
        end = whole.batches[2].block.end
    trace.write_bytes(trace.read_bytes()[: end + 20])
    with TraceFile(trace) as cut:
        rewrite(cut, tmp_path / "whole.arrow")
    assert calls_of(trace) == calls_of(tmp_path / "whole.arrow") == built.calls[:30]
    assert (
        len(pl.read_ipc(tmp_path / "whole.arrow")) == len(pa.ipc.open_file(tmp_path / "whole.arrow").read_all()) == 30
    )
    with TraceFile(tmp_path / "whole.arrow") as rewritten:
        assert rewritten.cut_off


def test_a_trace_that_polars_wrote_again_opens_without_stacks(built, trace, tmp_path):
    pl.read_ipc(built.save(trace).read_bytes()).write_ipc(trace)
    with TraceFile(trace) as foreign:
        rewrite(foreign, tmp_path / "ours.arrow")
    assert calls_of(trace) == calls_of(tmp_path / "ours.arrow") == [call._replace(stack=()) for call in built.calls]


def test_a_dump_carries_stacks_to_an_import(built, trace):
    trace.write_text(dumped(built.save(trace)))
    with open_any(trace) as imported:
        assert list(imported.read_calls()) == built.calls


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"line":212', '"line":"x"', r"line 3: stack\[2\].line: it cannot be 'x'"),
        ('"offset":"0x1130"', '"offset":"here"', r"stack\[0\].offset"),
        ('"function":"rhi', '"name":"rhi', r"stack\[0\].name: a stack frame has no such field"),
    ],
)
def test_a_mistake_in_an_edited_stack_is_named(built, trace, old, new, message):
    trace.write_text(dumped(built.save(trace)).replace(old, new))
    with pytest.raises(TraceError, match=message), open_any(trace):
        pass


def test_the_text_of_a_call_names_its_caller(built, trace):
    with TraceFile(built.save(trace)) as opened:
        short, full = (call_text(1, built.calls[1], opened.registry, DebugNames(opened), f) for f in (False, True))
    assert short.endswith(") at rhi::draw, rhi.cpp:7")
    assert [line.strip() for line in full.splitlines()[3:]] == [
        "at Hud::rebuild, hüd.cpp:212",
        "at game+0x2000",
        "at __libc_start_main, libc.so.6+0x27304",
    ]


def test_a_flipped_bit_in_the_table_is_noticed(built, trace):
    data = bytearray(built.save(trace).read_bytes())
    piece = pa.ipc.open_file(bytes(data)).get_batch_with_custom_metadata(1).custom_metadata[b"vktrace.stacks"]
    data[data.index(piece) + 30] ^= 1
    trace.write_bytes(data)
    with TraceFile(trace) as opened, pytest.raises(TraceError, match="checksum of the table of stacks"):
        opened.stack_of(1)


SITE = {"site": 0, "module": "game", "build_id": None, "offset": "0x10", "frames": [["main", None, None]]}


@pytest.mark.parametrize(
    "piece",
    [
        [],
        {"sites": [SITE]},
        {"sites": [SITE], "stacks": [[1]]},
        {"sites": [SITE], "stacks": [[-1]]},
        {"sites": [SITE], "stacks": [[0] * 5000]},
        {"sites": [SITE | {"site": 1}], "stacks": []},
        {"sites": [SITE | {"frames": [["main", 5, 5]]}], "stacks": []},
        {"sites": [SITE | {"frames": [["\ud800", None, None]]}], "stacks": []},
        {"sites": [SITE | {"build_id": "../.."}], "stacks": []},
    ],
)
def test_a_table_of_nonsense_is_refused(piece):
    with pytest.raises(TraceError, match=r"damaged.*stacks"):
        StackTable.load([base64.b64encode(zlib.compress(json.dumps(piece).encode())).decode()])


def test_a_stack_that_the_table_lacks_is_damage(built, trace, monkeypatch):
    monkeypatch.setattr(StackTable, "save", lambda _: [])
    with pytest.raises(TraceError, match="table of stacks lacks stack 0"):
        calls_of(built.save(trace))


def test_the_programs_own_frames():
    thread = StackFrame("std::thread::_Invoker<...>::operator()", "/usr/include/c++/12/bits/std_thread.h", 9, "game")
    assert own_frames((*HUD, thread, StackFrame(module="libstdc++.so.6.0.30"), *LIBC)) == HUD
    assert own_frames(LIBC) == LIBC
    assert not StackFrame(module="libcore.so").is_system


def test_a_call_site_looks_past_a_wrapper_and_is_the_same_in_another_checkout():
    here = (*WRAPPER, *HUD, *LIBC)
    next_line = (*WRAPPER, HUD[0], replace(HUD[1], line=213))
    elsewhere = [replace(frame, file=f"C:\\ci{frame.file}", offset="0x99") for frame in (*WRAPPER, *HUD)]
    assert call_site(here) == call_site(elsewhere) != call_site(next_line)
    assert call_site(here, lines=False) == call_site(next_line, lines=False)
