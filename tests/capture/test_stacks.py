"""The stacks of real programs: taking them, and naming their frames."""

import os
import platform
import shutil
import subprocess

import pytest

from support import ROOT, calls_of, check_json, vktrace
from support.programs import compiled
from vktrace.formats.reader import TraceFile
from vktrace.formats.stacks import own_frames
from vktrace.formats.symbols import add_symbols, readers
from vktrace.formats.symbols.module import short_name

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the programs have x86-64 assembly")

SOURCES = ROOT / "tests/programs/stacks"
BINARIES = ("hud", "librhi.so")


def at(function, file, text):
    [line] = [n for n, found in enumerate((SOURCES / file).read_text().splitlines(), 1) if text in found]
    return function, str(SOURCES / file), line


SUBMIT = [
    at("rhi::submit", "rhi.cpp", "vkQueueSubmit"),
    at("render<Hud>", "hud.cpp", "rhi::submit"),
    at("main", "hud.cpp", "render(hud"),
]
DESTROY = [
    at("rhi::destroy", "rhi.cpp", "vkDestroyBuffer"),
    at("Hud::release", "hud.cpp", "rhi::destroy"),
    at("Hud::rebuild", "hud.cpp", "  release();"),
    at("rebuild_hud", "hud.cpp", "->rebuild()"),
]


def build_hud(folder, *flags):
    common = ["c++", "-O2", "-g", "-fomit-frame-pointer", "-Wl,--build-id", *flags]
    library = ["-shared", "-fPIC", SOURCES / "rhi.cpp", "-o", "librhi.so", "-lvulkan"]
    program = ["-no-pie", "-pthread", SOURCES / "hud.cpp", "-o", "hud", "-L.", "-lrhi", "-Wl,-rpath,$ORIGIN"]
    for arguments in (library, program):
        subprocess.run([*common, *arguments], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def unstripped(tmp_path_factory):
    return build_hud(tmp_path_factory.mktemp("unstripped"))


def objcopy(folder, *arguments):
    subprocess.run(["objcopy", *arguments], cwd=folder, check=True)


def capture_and_delete(folder, null_driver, *options):
    trace = folder.with_suffix(".arrow")
    done = vktrace("capture", *options, "-o", trace, "--", folder / "hud", env=null_driver)
    assert done.stderr.startswith("caught\n")
    assert "SIGABRT" in done.stderr
    shutil.rmtree(folder)
    return trace


@pytest.fixture(scope="module")
def stripped_trace(unstripped, null_driver, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stripped")
    for name in BINARIES:
        objcopy(folder, "--strip-all", unstripped / name, name)
    return capture_and_delete(folder, null_driver)


def stack_at(trace, command):
    [call] = [call for call in trace.read_calls() if call.command == command]
    return call.stack


def sources(stack):
    return [(frame.function, frame.file, frame.line) for frame in own_frames(stack)]


def assert_has_lines(trace):
    assert sources(stack_at(trace, "vkQueueSubmit")) == SUBMIT
    assert sources(stack_at(trace, "vkDestroyBuffer")) == DESTROY


def assert_report_has_lines(*arguments):
    [finding] = check_json(*arguments)["findings"]
    stacks = [[(f["function"], f["file"], f["line"]) for f in step["stack"]] for step in (finding, *finding["causes"])]
    assert stacks[0][: len(SUBMIT)] == SUBMIT
    assert DESTROY in [stack[: len(DESTROY)] for stack in stacks]


def test_a_finding_and_its_cause_have_their_lines_after_the_binaries_are_gone(unstripped, null_driver, tmp_path):
    path = capture_and_delete(shutil.copytree(unstripped, tmp_path / "game"), null_driver)
    with TraceFile(path) as trace:
        assert sources(stack_at(trace, "vkCmdBindVertexBuffers")) == [at("rhi::bind", "rhi.cpp", "vkCmdBindVertex")]
        assert [frame.inlined for frame in stack_at(trace, "vkDestroyBuffer")[:3]] == [False, True, False]
        assert "__libc_start_main" in [frame.function for frame in stack_at(trace, "vkQueueSubmit")]
        assert stack_at(trace, "vkCreateInstance")[0].function == "rhi::start"
    assert_report_has_lines(path)


def test_a_stripped_program_has_its_exported_names_only(stripped_trace):
    with TraceFile(stripped_trace) as trace:
        wrapper, caller, *_ = stack_at(trace, "vkDestroyBuffer")
    assert (wrapper.function, wrapper.file, wrapper.module) == ("rhi::destroy", None, "librhi.so")
    assert (caller.function, caller.module, len(caller.build_id)) == (None, "hud", 40)


def test_a_stripped_program_gets_the_same_with_symbols(stripped_trace, unstripped):
    assert_report_has_lines(stripped_trace, "--symbols", unstripped)
    shown = vktrace("dump", stripped_trace, "--command", "DestroyBuffer", "--full-stacks", "--symbols", unstripped)
    assert f"at Hud::rebuild, hud.cpp:{DESTROY[2][2]}\n" in shown.stdout


@pytest.mark.parametrize("library_is_installed", [True, False])
def test_debug_files_are_found_by_build_id(stripped_trace, unstripped, tmp_path, monkeypatch, library_is_installed):
    if not library_is_installed:  # as on Windows
        monkeypatch.setattr(readers, "find_spec", lambda _: None)
    (tmp_path / "store").mkdir()
    for number, name in enumerate(BINARIES):
        objcopy(tmp_path, "--only-keep-debug", "--compress-debug-sections", unstripped / name, f"store/{number}")
    with TraceFile(stripped_trace) as trace:
        assert add_symbols(trace.stacks, [tmp_path]) == []
        assert_has_lines(trace)


def test_llvm_symbolizer_is_given_no_server(stripped_trace, unstripped, tmp_path, monkeypatch):
    (tool := tmp_path / "llvm-symbolizer").write_text(f"#!/bin/sh\nenv >{tmp_path}/seen\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("DEBUGINFOD_URLS", tmp_path.as_uri())
    monkeypatch.setattr(readers, "find_spec", lambda _: None)
    with TraceFile(stripped_trace) as trace:
        assert "llvm-symbolizer gave no answer" in add_symbols(trace.stacks, [unstripped])[0]
    assert "DEBUGINFOD" not in (tmp_path / "seen").read_text()


def test_another_build_is_refused(stripped_trace, unstripped, tmp_path):
    with TraceFile(stripped_trace) as trace:
        ours = bytes.fromhex(stack_at(trace, "vkQueueSubmit")[1].build_id)
        assert "no file with the build ID of hud, librhi.so" in add_symbols(trace.stacks, [tmp_path])[0]
        (tmp_path / "hud").write_bytes((unstripped / "hud").read_bytes().replace(ours, bytes(20)))
        [note] = add_symbols(trace.stacks, [tmp_path])
        assert note.endswith(f"hud is refused: its build ID is {'0' * 40}, and hud in the trace has {ours.hex()}")
        assert not any(frame.file for stack in trace.stacks for frame in stack)


def test_capture_finds_separate_debug_files_and_can_take_all_stacks(unstripped, null_driver, tmp_path):
    (folder := tmp_path / "game").joinpath(".debug").mkdir(parents=True)
    for name, debug_file in zip(BINARIES, (".debug/by-link", "librhi.debug"), strict=True):
        objcopy(folder, "--only-keep-debug", unstripped / name, debug_file)
        objcopy(folder, "--strip-all", unstripped / name, name)
    objcopy(folder, "--add-gnu-debuglink=.debug/by-link", "hud")
    with TraceFile(capture_and_delete(folder, null_driver, "--stacks", "all")) as trace:
        assert_has_lines(trace)
        assert names(stack_at(trace, "vkCmdBindVertexBuffers")) == ["rhi::bind", "render<Hud>", "main"]


def test_no_stacks(unstripped, null_driver, tmp_path):
    path = capture_and_delete(shutil.copytree(unstripped, tmp_path / "game"), null_driver, "--stacks", "none")
    assert {call.stack for call in calls_of(path)} == {()}


def names(stack):
    return [frame.function for frame in own_frames(stack)]


CASES = 9  # those of walks.c before the plugins
PATHS = 1 << 14  # as many stacks as a thread remembers


@pytest.fixture(scope="module")
def walks(null_driver, tmp_path_factory):
    """The stacks of each case's draw and wait."""
    folder = tmp_path_factory.mktemp("walks")
    program = compiled("tests/programs/stacks/walks.c", folder, "-lvulkan", "-ldl", "-Wl,--build-id")
    plugins = {"one": "sha1", "two": "sha1", "six": "none", "ten": "none"}
    for name, build_id in plugins.items():
        flags = "-shared", "-fPIC", f"-DNAME={name}", f"-Wl,--build-id={build_id}", "-lvulkan"
        compiled("tests/programs/stacks/plugin.c", folder, *flags).rename(folder / f"{name}.so")
    command, env = [program, *(f"./{name}.so" for name in plugins)], null_driver | {"WALKS_PATHS": str(PATHS)}
    assert vktrace("capture", "-o", "a.arrow", "--", *command, env=env, cwd=folder).returncode == 0
    with TraceFile(folder / "a.arrow") as trace:
        calls = trace.frame(trace.batches, ["command", "stack"])
        draws, waits = (calls.filter(command=name)["stack"] for name in ("vkCmdDraw", "vkDeviceWaitIdle"))
        return [trace.stacks[number] for number in draws], [trace.stacks[number] for number in waits], waits


def test_stacks_that_are_hard_to_follow(walks):
    draws, waits, _ = walks
    assert [names(stack) for stack in draws[:CASES]] == [["leaf"]] * CASES
    assert [names(stack) for stack in waits[:CASES]] == [
        *[["leaf", "with_alloca", "realigned", "main"]] * 2,
        ["leaf", *["recurse"] * 63],
        ["leaf"],  # from a JIT's code
        ["leaf", "with_alloca", "fiber_main"],
        *[["leaf", "careless_switch"]] * 2,
        ["leaf", "without_rules", "main"],
        ["leaf", "handler"],
    ]


def test_libraries_that_take_each_others_place_and_are_deleted(walks):
    draws, waits, _ = walks
    for name, draw, wait in zip(("one", "two", "six", "ten"), draws[CASES:], waits[CASES:], strict=False):
        assert [(frame.function, frame.module) for frame in draw] == [(name, f"{name}.so")]
        assert names(wait) == [name, "run_plugin", "load_and_delete", "main"]


def test_more_stacks_than_a_thread_remembers_are_each_stored_once(walks):
    first, again = walks[2][-2 * PATHS : -PATHS], walks[2][-PATHS:]
    assert first.n_unique() == PATHS
    assert first.equals(again)


@pytest.mark.parametrize(
    ("symbol", "name"),
    [
        ("_ZNK12_GLOBAL__N_13Hud7rebuildEi.constprop.0.isra.0", "Hud::rebuild"),
        ("_ZZ4mainENKUlvE_clEv", "main::{lambda()#1}::operator()"),
        ("_ZN4game4draw17h0123456789abcdefE", "game::draw"),
        ("draw.cold", "draw"),
        ("pthread_create@@GLIBC_2.34", "pthread_create"),
    ],
)
def test_short_names(symbol, name):
    assert short_name(symbol) == name
