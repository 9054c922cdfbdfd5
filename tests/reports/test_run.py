"""`vktrace run`: one word in front of a test command."""

import json

import pytest

from support import ROOT, calls_of, vktrace
from support.programs import LAVAPIPE, compiled


@pytest.fixture
def run(tmp_path_factory):
    """Gives the finished command, and the traces that it left in the temporary folder."""

    def run(*arguments, env):
        scratch = tmp_path_factory.mktemp("t")
        done = vktrace("run", *arguments, env=env | {"TMPDIR": str(scratch)}, cwd=ROOT)
        return done, sorted(scratch.rglob("*.arrow"))

    return run


def test_a_finding_shows_its_source_and_keeps_the_trace(run, game):
    done, [trace] = run("--", game, "rerecorded", env=LAVAPIPE)
    assert (done.returncode, f"--> {trace}" in done.stdout) == (1, True)
    assert "record_layer, game.c:" in done.stdout
    assert "submit(frame, done);" in done.stdout


def test_a_clean_run_leaves_nothing(run, probe, null_driver):
    done, traces = run(probe, env=null_driver)
    assert (done.returncode, done.stdout.startswith("No errors in"), done.stderr, traces) == (0, True, "", [])


def test_keep(run, probe, null_driver, trace):
    trace.write_text("precious")
    assert run("--keep", trace, probe, env=null_driver)[0].returncode == 2
    trace.unlink()
    assert run("--keep", trace, probe, env=null_driver)[0].returncode == 0
    assert calls_of(trace)


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("exec {} return 3", "sh exited with status 3."),
        ("exec {} abort", "sh was killed by SIGABRT."),
        ("(sleep 0.2; exec {} abort) &", ") was killed by SIGABRT."),
        ("(sleep 0.2; exec {} return 4) &", ") exited with status 4."),
    ],
)
def test_a_program_that_fails_is_a_failure(run, probe, null_driver, script, said):
    done, traces = run("--fail-on", "never", "sh", "-c", script.format(probe), env=null_driver)
    assert (done.returncode, done.stdout.splitlines()[-1].endswith(said), len(traces)) == (1, True, 1)


def test_every_process_is_checked_and_json_stays_whole(run, probe, game):
    script = f"echo noise; {probe} return 1; {game} pending; {game} clean"
    done, traces = run("--format", "json", "-j", 1, "--select", "00091", "sh", "-c", script, env=LAVAPIPE)
    report = json.loads(done.stdout)
    assert (done.returncode, len(traces), len(report["traces"]), len(report["findings"])) == (1, 3, 3, 2)
    assert ("program_failures" in report, "noise" in done.stderr) == (False, True)


def test_no_vulkan_call_is_no_pass(run):
    done, _ = run("true", env={})
    assert (done.returncode, "no Vulkan call" in done.stderr) == (2, True)


def test_a_bad_option_is_found_before_the_program_runs(run):
    done, _ = run("--select", "nonsense", "echo", "ran", env={})
    assert (done.returncode, done.stdout) == (2, "")


def test_the_workloads_of_the_benchmark_are_valid_programs(run, null_driver, tmp_path):
    storm, churn = (compiled(f"benchmarks/{name}.c", tmp_path, "-lvulkan") for name in ("storm", "churn"))
    done, _ = run("--fail-on", "warning", "-j", 1, "sh", "-c", f"{storm} 4 && {churn} 5 1", env=null_driver)
    assert (done.returncode, "No errors in 2 traces" in done.stdout) == (0, True)
