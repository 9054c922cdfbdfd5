import json
import os
import subprocess

import pytest

from support import SAMPLES, VKTRACE, check_json, vktrace
from support.program import EXECUTE, Program
from support.programs import LAVAPIPE

RERECORDED, PENDING = SAMPLES / "rerecorded.arrow", SAMPLES / "pending.arrow"


def test_the_text_report_gives_the_chain_in_order():
    done = vktrace("check", RERECORDED)
    parts = [
        "error[VUID-vkQueueSubmit-pCommandBuffers-00070]",
        'in "main pass"',
        'primary "frame" executed secondary "hud"',
    ]
    parts += ['secondary "hud" was begun again', "| vkQueueSubmit", "fix:", "1  secondary-reset", "1 error in"]
    places = [done.stdout.index(part) for part in parts]
    assert (places, done.returncode) == (sorted(places), 1)


def test_the_json_keys():
    report = check_json(RERECORDED, "--invalidations")
    [finding] = report["findings"]
    assert {"calls", "frames", "complete", "invalidations", "findings", "notes", "traces", "failures"} <= set(report)
    place = {"call", "command", "frame", "thread", "message", "objects", "labels", "stack"}
    assert place | {"id", "severity", "count", "trace", "traces", "causes", "fix", "fingerprint"} == set(finding)
    assert [set(cause) for cause in finding["causes"]] == [place] * 2
    [reset] = (event for event in report["invalidation_events"] if event["cause"] == "secondary-reset")
    assert (reset["call"], reset["buffer"]["name"], reset["object"]["name"]) == (
        finding["causes"][1]["call"],
        "frame",
        "hud",
    )


def test_invalidations_are_listed():
    assert (
        '"frame": secondary-reset: secondary "hud" was reset' in vktrace("check", RERECORDED, "--invalidations").stdout
    )


def test_sarif():
    log = json.loads(vktrace("check", RERECORDED, PENDING, "--format", "sarif").stdout)
    [run] = log["runs"]
    assert (log["version"], len(run["results"])) == ("2.1.0", 3)
    for result in run["results"]:
        assert run["tool"]["driver"]["rules"][result["ruleIndex"]]["id"] == result["ruleId"]
        assert result["level"] == "error"
        assert result["codeFlows"][0]["threadFlows"][0]["locations"][-1]["location"] == result["locations"][0]


@pytest.mark.parametrize(
    ("options", "count"),
    [
        (["--select", "00091"], 2),
        (["--select", "VUID-vkQueueSubmit*"], 1),
        (["--select", "00091,00070"], 3),
        (["--ignore", EXECUTE + "pCommandBuffers-00090"], 1),
        (["--select", "*", "--ignore", "*-00070"], 2),
    ],
)
def test_select_and_ignore(options, count):
    report = check_json(RERECORDED, PENDING, "-j", 1, *options)
    assert (len(report["findings"]), report["suppressed"]["ignored"]) == (count, 3 - count)


def test_a_misspelt_selection_cannot_pass():
    done = vktrace("check", RERECORDED, "--select", "00007O")
    assert (done.returncode, "matches no rule" in done.stderr) == (2, True)


def test_fail_on(trace):
    p = Program()
    p.execute(p.primary(), p.secondary(pool=p.new_pool("VK_COMMAND_POOL_CREATE_PROTECTED_BIT")))
    p.save(trace)
    assert [vktrace("check", trace, "--fail-on", level).returncode for level in ("error", "warning")] == [0, 1]
    assert vktrace("check", RERECORDED, "--fail-on", "never").returncode == 0


def test_a_baseline_survives_a_new_capture(game, trace, tmp_path):
    baseline = tmp_path / "known.json"
    assert vktrace("check", RERECORDED, "--write-baseline", baseline).returncode == 0
    vktrace("capture", "-o", trace, "--", game, "rerecorded", env=LAVAPIPE)
    assert [vktrace("check", path, "--baseline", baseline).returncode for path in (trace, PENDING)] == [0, 1]


@pytest.mark.parametrize(
    ("content", "said"), [(None, "no such file"), (b"", "empty"), (b"hello", "not a vktrace trace")]
)
def test_what_is_no_trace_gets_one_line(trace, content, said):
    if content is not None:
        trace.write_bytes(content)
    done = vktrace("check", trace)
    assert (done.returncode, done.stdout, done.stderr.count("\n"), said in done.stderr) == (2, "", 1, True)


def test_a_report_does_not_replace_a_trace(trace):
    trace.write_bytes(PENDING.read_bytes())
    assert vktrace("check", RERECORDED, "-o", trace).returncode == 2
    assert trace.read_bytes() == PENDING.read_bytes()


@pytest.mark.parametrize(("arguments", "status"), [(["check", PENDING], 1), (["dump", PENDING], 0), (["rules"], 0)])
def test_a_closed_pipe_is_no_error(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*VKTRACE, *arguments], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (status, b"")


def test_hostile_names_stay_text(trace):
    p = Program()
    secondary = p.name(p.secondary(), b"\x1b[2J[red]<script>{x}\xff")
    primary = p.primary()
    p.vkCmdBeginDebugUtilsLabelEXT(primary, {"pLabelName": "\x1b]0;title\x07</svg>"})
    p.execute(primary, secondary, secondary)
    p.save(trace)
    commands = [["check", "--format", form] for form in ("text", "json", "sarif", "html")] + [
        ["dump"],
        ["explain", "--at", p.last],
    ]
    for command in commands:
        said = vktrace(*command, trace).stdout
        assert "red" in said
        assert "\x1b" not in said
        assert "html" not in command or "<script>" not in said


def test_a_trace_that_ends_inside_a_call_starts_with_it(trace):
    p = Program()
    fence = p.submit(p.name(p.end(p.primary()), "frame"), fence=p.fence())
    with p.on_thread(3):
        p.wait_for(fence)
    p.die_in_last_call()
    p.save(trace)
    lines = vktrace("check", trace).stdout.splitlines()
    assert lines[0] == "The trace ends inside vkWaitForFences."
    assert lines[-1].endswith(lines[0])
    assert ("thread 3" in lines[3], "1 submit was pending" in lines[6], '"frame"' in lines[8]) == (True, True, True)
    assert lines[0] in vktrace("check", trace, "--format", "html").stdout.partition("<section")[2]
    [incident] = check_json(trace)["incidents"]
    assert (incident["kind"], incident["pending"][0]["command"]) == ("unfinished-call", "vkQueueSubmit")


def test_the_last_line_says_that_calls_are_missing(trace):
    p = Program()
    p.info.lost_calls = 27
    said = vktrace("check", p.save(trace)).stdout.splitlines()[-1]
    assert said == f"No errors in {len(p.calls)} calls. 27 more calls are missing."
