"""Installs into clean virtual environments, and uses them from outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT, SAMPLES
from support.programs import LAVAPIPE


def run(*command, cwd, status=0, **env):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | LAVAPIPE | env
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=500, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def source(tmp_path):
    """A git repository with the files of this checkout as they are now, and its links as Git writes them on Windows."""
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        original, copy = ROOT / name, tmp_path / "source" / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        if original.is_symlink():
            copy.write_text(str(original.readlink()))
        elif original.is_file():
            shutil.copy(original, copy)
    for command in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=test", "commit", "-m", "All"]):
        run("git", *command, cwd=tmp_path / "source")
    return tmp_path / "source"


def installed(tmp_path, requirement, **env):
    """The path of the command."""
    run(sys.executable, "-m", "venv", "--without-pip", "a venv", cwd=tmp_path)
    pip = sys.executable, "-m", "pip", "--python", "a venv/bin/python"
    run(*pip, "install", "--no-compile", requirement, cwd=tmp_path, **env)
    return tmp_path / "a venv/bin/vktrace"


def assert_all_works(command, game, folder):
    run(command, "capture", "-o", "game.arrow", "--", game, "pending", cwd=folder)
    assert "00091" in run(command, "check", "game.arrow", "--format", "html", cwd=folder, status=1)
    assert "replayed" in run(command, "replay", "game.arrow", cwd=folder)


def test_from_a_wheel(game, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", "dist", ROOT, cwd=tmp_path)
    assert_all_works(installed(tmp_path, *tmp_path.glob("dist/*.whl")), game, tmp_path)


def test_from_a_git_url(source, game, tmp_path):
    assert_all_works(installed(tmp_path, f"git+{source.as_uri()}"), game, tmp_path)


def test_without_a_c_compiler(source, tmp_path):
    command = installed(tmp_path, source, CC="/no/compiler")
    assert "00091" in run(command, "check", SAMPLES / "pending.arrow", cwd=tmp_path, status=1)
    assert "C compiler" in run(command, "capture", "-o", "game.arrow", "--", "true", cwd=tmp_path, status=2)
    assert "C compiler" in run(command, "replay", SAMPLES / "pending.arrow", cwd=tmp_path, status=2)
    assert "C compiler" in run(command, "doctor", cwd=tmp_path)
