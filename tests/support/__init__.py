"""Helpers that the tests share."""

import json
import os
import subprocess
import sys

from support.programs import ROOT
from vktrace.formats.reader import TraceFile

SAMPLES = ROOT / "sample_traces"
VKTRACE = [sys.executable, "-P", "-m", "vktrace"]


def vktrace(*arguments, env=None, python=None, **options):
    """Runs the command as a user would, and fails on a traceback. `python` is a kind of `lesser_python.py`."""
    lesser = [sys.executable, "-P", str(ROOT / "tests/support/lesser_python.py"), python]
    command = [*(lesser if python else VKTRACE), *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    done = subprocess.run(command, env=os.environ | (env or {}), check=False, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    return done


def check_json(*arguments):
    return json.loads(vktrace("check", "--format", "json", *arguments).stdout)


def calls_of(path):
    with TraceFile(path) as trace:
        return list(trace.read_calls())


def info_of(path):
    with TraceFile(path) as trace:
        return trace.info
