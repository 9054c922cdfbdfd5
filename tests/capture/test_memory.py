"""Mapped memory: the program sees what it would see without vktrace, and the trace has just what it wrote.

The programs check their own read-backs, and fail if one is wrong.
"""

import os
import signal
import socket
import subprocess

import pytest
from PIL import Image

from support import VKTRACE, info_of, mappings, programs, vktrace
from support.mappings import capture_each, followed_checksums
from support.programs import LAVAPIPE
from vktrace.capture.environment import layer_environment

GARBAGE = {"MALLOC_PERTURB_": "165"}  # lavapipe's new memory is then not zero
FIRST_GARBAGE = 1 << 20  # which is stored if the program has the driver's own mapping; the device writes 6 MiB
SHARING = ("completion", "looking", "neighbours", "system_calls", "threads", "at_random", "imported")


@pytest.fixture
def mapped(built_programs):
    return mappings.program("mapped", built_programs)


@pytest.fixture
def on_a_gpu(built_programs, tmp_path):
    def run(*scenarios, **env):
        executable, driver = mappings.program("copying", built_programs), mappings.copying_driver(built_programs)
        return capture_each(executable, scenarios, tmp_path, driver | env)

    return run


def assert_traces_are_whole(runs):
    assert any(run.checksums for run in runs.values())
    for name, run in runs.items():
        assert (name, followed_checksums(run), run.losses) == (name, run.checksums, {})


def test_with_stand_ins(mapped, tmp_path):
    outputs = ["output", "shader_output", "other_commands"]
    scenarios = [*SHARING, *outputs, "images", "aliases", "late_address"]
    runs, said = capture_each(mapped, scenarios, tmp_path, LAVAPIPE | GARBAGE)
    del runs["images"]
    assert_traces_are_whole(runs)
    assert [runs[name].stored_bytes for name in outputs] == [0, 0, 0]
    assert runs["imported"].stored_bytes < (1 << 20) + 4096
    assert "slow" not in said


def test_with_the_drivers_own_mappings(mapped, tmp_path):
    """A program that learns of the device's writes only by looking cannot be told from the device."""
    scenarios = [name for name in SHARING if name != "looking"] + ["output", "images"]
    runs, _ = capture_each(mapped, scenarios, tmp_path, LAVAPIPE | GARBAGE | {"VKTRACE_MEMORY": "direct"})
    del runs["images"]
    assert_traces_are_whole(runs)
    assert runs["output"].stored_bytes <= FIRST_GARBAGE


@pytest.mark.parametrize("kernel", ["container", "old", "bare"])
def test_on_a_lesser_kernel(mapped, tmp_path, kernel):
    scenarios = ["system_calls", "threads", "output"] + ["at_random"] * (kernel == "container")
    runs, _ = capture_each(mapped, scenarios, tmp_path, LAVAPIPE | GARBAGE | {"MAPPED_KERNEL": kernel})
    assert_traces_are_whole(runs)
    assert runs["output"].stored_bytes <= FIRST_GARBAGE * (kernel == "bare")


def test_what_only_a_gpu_has(on_a_gpu):
    runs, said = on_a_gpu("zeros_over_garbage", "placed", "non_coherent", "exported_fences", "last_marker")
    assert_traces_are_whole(runs)
    assert "when that work's fence or semaphore is exported" in said


@pytest.mark.parametrize("kernel", ["new", "container", "old"])
def test_nothing_looks_at_memory_that_nobody_writes(on_a_gpu, kernel):
    """The driver makes it a crash to touch the rest of the heap, and the program counts its page faults."""
    runs, said = on_a_gpu("huge_heap", "read_heap", MAPPED_KERNEL=kernel)
    assert all(20 * 4 <= run.stored_bytes <= 20 * 64 for run in runs.values())
    assert "slow" not in said


@pytest.mark.parametrize("kernel", ["new", "container"])
def test_a_page_that_is_swapped_out_keeps_its_write(on_a_gpu, kernel):
    runs, _ = on_a_gpu("swapping", MAPPED_KERNEL=kernel)
    assert_traces_are_whole(runs)


def test_a_heap_that_shaders_may_write_is_slow_and_the_remedy_works(on_a_gpu, tmp_path):
    _, said = on_a_gpu("written_heap")
    assert "each wait for the GPU rereads 2 MiB" in said
    assert "VKTRACE_MEMORY=cached-readback" in said
    (tmp_path / "all.arrow").unlink()
    _, said = on_a_gpu("written_heap", VKTRACE_MEMORY="cached-readback,fast")
    assert "slow" not in said
    assert "unknown word `fast`" in said


def test_a_machine_that_can_watch_nothing_is_named(on_a_gpu):
    _, said = on_a_gpu("placed", MAPPED_KERNEL="bare")
    assert "every submit compares 3 MiB of mapped memory, because neither userfaultfd nor" in said
    assert "--calls-only" in said


def test_the_same_pixels_with_the_drivers_own_mappings(tmp_path):
    """tests/replay/test_pictures.py does this with stand-ins."""
    picture = programs.compiled("tests/programs/picture.c", tmp_path, "-O0", "-lvulkan", "-lxcb")
    command = ["xvfb-run", "-a", *VKTRACE, "capture", "--stacks", "none", "-o", "picture.arrow", "--", picture]
    env = os.environ | LAVAPIPE | GARBAGE | {"VKTRACE_MEMORY": "direct"}
    subprocess.run(command, cwd=tmp_path, env=env, check=True, timeout=120)
    done = vktrace(
        "replay", "picture.arrow", "--screenshots", "1-5", "--screenshot-dir", ".", env=LAVAPIPE, cwd=tmp_path
    )
    assert done.returncode == 0, done.stdout
    for n in range(1, 6):
        drawn = Image.frombytes("RGB", (64, 64), (tmp_path / f"frame_{n}.bgra").read_bytes(), "raw", "BGRX")
        assert Image.open(tmp_path / f"frame_{n}.png").tobytes() == drawn.tobytes()


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL])
def test_the_program_and_its_read_backs_go_on_without_vktrace(mapped, trace, fate):
    command = [*VKTRACE, "capture", "--stacks", "none", "-o", trace, "--", mapped, "outlasting"]
    env = os.environ | LAVAPIPE | {"VKTRACE_PATIENCE_MS": "300" if fate == signal.SIGSTOP else "60000"}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, env=env, text=True, **pipes) as capture:
        try:
            assert capture.stdout.readline() == "waiting\n"
            capture.send_signal(fate)
            capture.stdin.close()
            assert capture.stdout.readline() == "finished\n"
        finally:
            capture.send_signal(signal.SIGCONT)
        said = capture.stderr.read()
    if fate == signal.SIGSTOP:
        assert "goes on unrecorded" in said
        assert not info_of(trace).finished


def test_the_program_goes_on_if_vktrace_never_answers(mapped, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mute")
    env = layer_environment(os.environ | LAVAPIPE | {"VKTRACE_PATIENCE_MS": "200"}, folder, folder / "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(folder / "socket"))
        listener.listen()
        done = subprocess.run([mapped, "output"], env=env, capture_output=True, text=True, timeout=60, check=True)
    assert "is not recorded" in done.stderr
