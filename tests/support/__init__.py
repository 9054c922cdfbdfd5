"""Helpers that the tests share."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def vktrace(*arguments, env=None, **options):
    """Runs the command as a user would, and fails on a traceback."""
    command = [sys.executable, "-P", "-m", "vktrace", *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    done = subprocess.run(command, env=os.environ | (env or {}), check=False, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    return done
