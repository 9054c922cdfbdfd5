"""However the program or the capture ends, nothing is lost that could be kept."""

import os
import resource
import signal
import subprocess
import time

import pytest

from support import VKTRACE, calls_of, check_json, info_of, vktrace
from support.programs import CRASH, KILL
from vktrace.formats.errors import TraceError


@pytest.fixture
def paused(scenarios, null_driver, trace):
    """A capture whose program has made 100 draws, and will make 100 more when its input ends."""
    command = [*VKTRACE, "capture", "-o", trace, "--", scenarios, "pauses", "100"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | null_driver, start_new_session=True, **pipes) as process:
        assert process.stdout.readline() == "waiting\n"
        yield process


def draws_in(trace):
    try:
        return sum(call.command == "vkCmdDraw" for call in calls_of(trace))
    except TraceError:
        return 0


@pytest.mark.parametrize(("request_", "death"), [(CRASH, signal.SIGSEGV), (KILL, signal.SIGKILL)])
def test_the_call_that_never_returned_is_there(scenarios, null_driver, trace, request_, death):
    env = null_driver | {"NULL_DRIVER_FAULTS": "1"}
    assert vktrace("capture", "-o", trace, "--", scenarios, "requests", request_, env=env).returncode == 128 + death
    last = calls_of(trace)[-1]
    assert (last.command, last.span) == ("vkCmdSetStencilReference", None)
    assert info_of(trace).ending == f"killed by {death.name}"
    assert check_json(trace)["complete"] is False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_program_and_leaves_a_whole_file(paused, trace, number):
    paused.send_signal(number)
    assert paused.wait(60) == 128 + number
    assert (draws_in(trace), info_of(trace).finished) == (100, True)


def test_the_program_outlives_the_capture(paused, trace):
    deadline = time.monotonic() + 60
    while draws_in(trace) < 100 and time.monotonic() < deadline:
        time.sleep(0.1)
    paused.kill()
    paused.stdin.close()
    assert paused.stdout.read() == "finished\n"
    report = check_json(trace)
    assert (draws_in(trace), report["complete"], report["findings"]) == (100, False, [])


def test_the_program_outlives_a_full_disk(scenarios, null_driver, trace):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    done = vktrace(
        "capture", "-o", trace, "--", scenarios, "pauses", 1_000_000, env=null_driver, input="", preexec_fn=small_disk
    )
    assert (done.returncode, done.stdout) == (0, "waiting\nfinished\n")
    assert "no longer recorded" in done.stderr
    report = check_json(trace)
    assert 0 < report["calls"] < 2_000_000
    assert (report["complete"], report["findings"]) == (False, [])


def test_the_busiest_process_of_a_script_gets_the_name(scenarios, null_driver, trace):
    script = f"{scenarios} draws 5; {scenarios} forks 50; exit 7"
    assert vktrace("capture", "-o", trace, "sh", "-c", script, env=null_driver).returncode == 7
    assert draws_in(trace) == 50
    assert sorted(map(draws_in, trace.parent.glob("game.*.arrow"))) == [0, 5]


def test_no_overwriting_without_force(scenarios, null_driver, trace):
    trace.write_text("precious")
    done = vktrace("capture", "-o", trace, "--", scenarios, "draws", env=null_driver)
    assert (done.returncode, trace.read_text()) == (2, "precious")
    assert "--force" in done.stderr
    vktrace("capture", "--force", "-o", trace, "--", scenarios, "draws", 3, env=null_driver)
    assert draws_in(trace) == 3


def test_a_program_without_vulkan_gets_the_likely_reasons(trace):
    done = vktrace("capture", "-o", trace, "--", "true")
    assert "no Vulkan call" in done.stderr
    assert "OpenGL" in done.stderr
    assert not trace.exists()


def test_a_missing_program(trace):
    done = vktrace("capture", "-o", trace, "--", "no-such-game")
    assert (done.returncode, done.stderr) == (2, "vktrace: cannot run no-such-game: No such file or directory\n")
