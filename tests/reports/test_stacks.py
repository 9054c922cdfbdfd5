"""Reports name the lines of code behind a finding."""

import json

import polars as pl
import pytest

import vktrace as package
from support import check_json, vktrace
from support.program import Program
from vktrace.analyzer import check
from vktrace.baselines import covered
from vktrace.formats.stacks import StackFrame
from vktrace.reports import sources

LIBC = StackFrame("start_thread", None, None, "libc.so.6", "0x891f4")


def stack(function, line):
    """A call through a wrapper, compiled in a folder that is not there."""
    wrapper = StackFrame("Gpu::call", "/build/src/gpu.cpp", 1, "libgpu.so", "0x10")
    return wrapper, StackFrame(function, "/build/src/hud.cpp", line, "game", hex(0x1000 + line)), LIBC


def made_at(p, first, where):
    """Gives the stack to the calls from `first` on."""
    p.calls[first:] = [call._replace(stack=where) for call in p.calls[first:]]


def program(*resets, name=None, with_stacks=True):
    """Each secondary is recorded anew at its own (function, line), and its primary is submitted at a common place."""
    p = Program()
    for reset in resets:
        first = len(p.calls)
        secondary, primary = p.secondary(), p.primary()
        if name:
            p.name(primary, name)
        p.execute(primary, secondary)
        p.vkEndCommandBuffer(primary)
        made_at(p, first, stack("Hud::Hud", 1) * with_stacks)
        p.end(p.begin(secondary))
        made_at(p, p.last - 1, stack(*reset) * with_stacks)
        p.submit(primary)
        made_at(p, p.last, stack("Game::tick", 3) * with_stacks)
    return p


def fingerprints(p):
    return [finding.fingerprint for finding in p.check().findings]


@pytest.fixture
def repository(tmp_path):
    (tmp_path / ".git").mkdir()
    (tmp_path / "src").mkdir()
    (tmp_path / "src/hud.cpp").write_bytes(b"Hud::Hud() {}\r\n    gpu.reset(hud);\r\n    gpu.submit(frame);\r\n")
    program(("Hud::rebuild", 2)).save(tmp_path / "game.arrow")
    return tmp_path


def test_text_shows_the_programs_own_frames_beside_their_source(repository):
    said = vktrace("check", "../game.arrow", cwd=repository / "src").stdout
    assert "by Hud::rebuild, hud.cpp:2  gpu.reset(hud);" in said
    assert "(created at gpu.cpp:1, from hud.cpp:1) is submitted" in said
    assert "start_thread" not in said
    said = vktrace("check", "game.arrow", "--full-stacks", cwd=repository).stdout
    assert "#1 Hud::rebuild, /build/src/hud.cpp:2, game+0x1002" in said
    assert "#2 start_thread, libc.so.6+0x891f4" in said


def test_json_html_explain_and_the_api(repository):
    [finding] = check_json(repository / "game.arrow")["findings"]
    frame = {"function": "Hud::rebuild", "file": "/build/src/hud.cpp", "line": 2, "module": "game", "offset": "0x1002"}
    assert finding["causes"][-1]["stack"][1] == frame
    assert finding["stack"][2]["file"] is None
    for command in (["check", "--format", "html"], ["explain", finding["causes"][-1]["objects"][0]["handle"]]):
        assert "gpu.reset(hud);" in vktrace(command[0], "game.arrow", *command[1:], cwd=repository).stdout
    with package.open(repository / "game.arrow") as trace:
        assert trace.findings["stack"][0].to_list() == trace.stack(finding["call"]) == finding["stack"]


def test_sarif_points_into_the_repository(repository):
    [run] = json.loads(vktrace("check", "game.arrow", "--format", "sarif", cwd=repository).stdout)["runs"]
    [rule], [result] = run["tool"]["driver"]["rules"], run["results"]
    assert all(0 < len(rule[key]["text"]) <= 1024 for key in ("shortDescription", "fullDescription", "help"))
    assert result["partialFingerprints"]["primaryLocationLineHash"]
    place = result["locations"][0]["physicalLocation"]
    assert place["artifactLocation"]["uri"] == "src/hud.cpp"
    assert place["region"] == {"startLine": 3, "endLine": 3, "startColumn": 5, "endColumn": 23}
    steps = result["codeFlows"][0]["threadFlows"][0]["locations"]
    assert [step["location"]["physicalLocation"]["region"]["startLine"] for step in steps] == [1, 2, 3]
    assert len(steps[0]["stack"]["frames"]) == 3


def test_a_trace_cannot_make_a_report_quote_what_is_not_source(tmp_path):
    for name, expected in (("secret", ""), ("main.c", "text")):
        (tmp_path / name).write_text("text")
        assert sources.source_line(StackFrame("main", str(tmp_path / name), 1)) == expected


def test_unnamed_mistakes_are_told_apart_by_their_call_sites():
    resets = ("Hud::rebuild", 2), ("Map::rebuild", 9), ("Hud::rebuild", 2), ("Hud::rebuild", 5)
    assert [finding.count for finding in program(*resets).check().findings] == [2, 1, 1]
    assert [finding.count for finding in program(*resets, name="frame").check().findings] == [4]


def test_baselines_with_and_without_call_sites(monkeypatch):
    resets = ("Hud::rebuild", 2), ("Map::rebuild", 9)
    old, new = fingerprints(program(*resets, with_stacks=False)), fingerprints(program(*resets))
    assert old == ["52ae782e1710271f"]  # as a release without stacks saved it
    assert (covered(new, old), covered(old, new), covered(new, new[:1])) == (set(new), set(old), {new[0]})
    moved, added, other = fingerprints(program(("Hud::rebuild", 4), ("Hud::rebuild", 7), ("Sky::rebuild", 9)))
    assert covered([moved, added, other], new) == {moved}
    monkeypatch.setattr(check, "MOST_GROUPS", 1)
    many = fingerprints(program(*resets, ("Sky::rebuild", 9)))
    assert (len(many), covered(many, old)) == (2, set(many))


def test_stacks_that_another_tool_dropped_are_missed_aloud(repository):
    pl.read_ipc(repository / "game.arrow").write_ipc(repository / "again.arrow")
    with package.open(repository / "again.arrow") as trace:
        assert any("lost its call stacks" in note for note in trace.notes)
