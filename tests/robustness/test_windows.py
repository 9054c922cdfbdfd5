"""The commands that need no GPU, on a Python that has nothing that Windows lacks, and on a console without UTF-8."""

import pytest

from support import SAMPLES, vktrace
from support.program import Program

PENDING = SAMPLES / "pending.arrow"


def on_windows(*arguments, **options):
    return vktrace(*arguments, python="windows", env={"PYTHONIOENCODING": "cp437"}, encoding="cp437", **options)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["--help"], 0, "capture"),
        (["check", SAMPLES / "p*.arrow", "--format", "html"], 1, "00091"),
        (["info", PENDING], 0, "llvmpipe"),
        (["dump", PENDING], 0, "vkCmdExecuteCommands"),
        (["explain", PENDING, "hud"], 0, "pending"),
        (["rules", "00091"], 0, "fix:"),
        (["doctor"], 0, "GFXReconstruct"),
        (["run", "game"], 2, "needs Linux"),
        (["capture", "-o", "game.arrow", "game"], 2, "needs Linux"),
        (["replay", PENDING], 2, "Linux"),
    ],
    ids=lambda value: str(value[0]) if isinstance(value, list) else "",
)
def test_commands(arguments, status, said):
    done = on_windows(*arguments)
    assert (done.returncode, said in done.stdout + done.stderr) == (status, True), done.stderr


def test_from_text_to_a_repro(tmp_path):
    p = Program()
    secondary = p.name(p.secondary(), "画面")
    p.execute(p.primary(), secondary, secondary)
    p.save(tmp_path / "a b.arrow")
    for arguments in (
        ["dump", "a b.arrow", "--format", "jsonl", "-o", "a.jsonl"],
        ["import", "a.jsonl", "--force", "-o", "a b.arrow"],
        ["minimize", "a b.arrow", "-o", "small.arrow"],
        ["export", "small.arrow", "-o", "repro.c"],
    ):
        assert on_windows(*arguments, cwd=tmp_path).returncode == 0, arguments
    said = on_windows("check", "a b.arrow", cwd=tmp_path).stdout
    assert "\\u753b\\u9762" in said
    assert 'vktrace explain "a b.arrow"' in said
