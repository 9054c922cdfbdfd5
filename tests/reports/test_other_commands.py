"""explain, rules, info, dump, doctor and the Python API."""

import json
import re

import polars as pl
import pytest

import vktrace as package
from support import ROOT, SAMPLES, check_json, vktrace
from support.programs import LAVAPIPE
from support.verdicts import TRIGGERED, load_all
from vktrace.analyzer.rules import all_rules, find_rule

RERECORDED = SAMPLES / "rerecorded.arrow"


def test_explain_by_name_and_by_handle():
    life = vktrace("explain", RERECORDED, "frame").stdout
    states = re.findall(r"\| (\w+) +vk", life)
    assert states[:5] == ["initial", "recording", "executable", "pending", "invalid"]
    assert 'secondary "hud" was reset or begun again' in life
    assert vktrace("explain", RERECORDED, re.search("0x[0-9a-f]+", life)[0]).stdout == life


def test_explain_at_a_call():
    said = vktrace("explain", RERECORDED, "--at", check_json(RERECORDED)["findings"][0]["call"]).stdout
    states = {name: state for state, name in re.findall(r'  (\w+) +\w+ 0x\w+ "(\w+)"', said)}
    assert states == {"frame": "invalid", "screenshot": "initial", "terrain": "executable", "hud": "executable"}


@pytest.mark.parametrize("arguments", [["nobody"], ["--at", 9999], []])
def test_explain_of_nothing(arguments):
    done = vktrace("explain", RERECORDED, *arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_all_83_explicit_rules_of_execute_commands():
    ids = [rule["id"] for rule in json.loads(vktrace("rules", "--format", "json").stdout)]
    assert sum(bool(re.fullmatch(r"VUID-vkCmdExecuteCommands-\w+-\d{5}", id)) for id in ids) == 83


def test_a_rule_is_found_by_its_retired_id():
    assert "commandBuffer-09375" in vktrace("rules", "VUID-vkCmdExecuteCommands-bufferlevel").stdout


def test_every_rule_has_a_test_that_breaks_it():
    load_all()
    assert {rule.id for rule in all_rules()} == {find_rule(id).id for id in TRIGGERED}


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs/rules.md").read_text() == vktrace("rules", "--format", "markdown").stdout


def test_info():
    summary = json.loads(vktrace("info", RERECORDED, "--format", "json").stdout)
    assert (summary["commands"]["vkCmdExecuteCommands"], summary["threads"]) == (4, 10)
    assert re.search("application +game", vktrace("info", RERECORDED).stdout)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        (["--calls", "0,5-7"], 4),
        (["--command", "vkCmd*RenderPass"], 8),
        (["--threads", "2-3"], 6),
        (["--frames", "2"], 0),
        (["--object", "hud", "--command", "vkBegin*"], 5),
    ],
)
def test_dump_filters(options, count):
    assert len(re.findall(r"(?m)^ *\d+ t\d+ vk", vktrace("dump", RERECORDED, *options).stdout)) == count


def test_doctor():
    assert "missing" not in vktrace("doctor", env=LAVAPIPE).stdout
    said = vktrace("doctor", env={"VK_ICD_FILENAMES": "/nowhere", "PATH": "/nowhere"}).stdout
    assert re.findall(r"missing +(\S+)", said) == ["devices"]


def test_frames_for_a_notebook():
    with package.open(RERECORDED) as trace:
        [finding] = trace.findings.to_dicts()
        assert trace.calls["command"][finding["call"]] == finding["command"] == "vkQueueSubmit"
        assert trace.arguments(finding["call"])["pSubmits"][0]["pCommandBuffers"] == [finding["objects"][0]["handle"]]
        assert trace.invalidations.filter(pl.col("cause") == "secondary-reset")["object_name"].to_list() == ["hud"]
        assert trace.states.filter(name="hud", state="recording").height == 5
    with pytest.raises(package.VktraceError, match="no such file"):
        package.open(SAMPLES / "absent.arrow")


def test_the_example_in_the_api_docs_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1])
    assert "secondary-reset" in capsys.readouterr().out
