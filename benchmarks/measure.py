"""Runs whole processes, in turn, and gives the median of each."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

VKTRACE = Path(sys.executable).with_name("vktrace")
Command = Sequence[object]


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    ns_per_call: float  # as storm prints it


def run(command: Command, statuses: Sequence[int] = (0,)) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert process.stdout
        said = process.stdout.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{said[-2000:]}")
    cost = re.search(r"ns_per_call (\S+)", said)
    return Run(time.perf_counter() - started, usage.ru_maxrss / 1000, float(cost[1]) if cost else 0)


def in_turn(commands: Mapping[str, Command], rounds: int) -> dict[str, Run]:
    """Taking turns spreads a shared machine's slow minutes over all the commands."""
    runs = [{name: run(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: Run(*map(median, zip(*(each[name] for each in runs), strict=True))) for name in commands}


def capturing(trace: Path, *program: object) -> Command:
    return [VKTRACE, "capture", "--force", "-o", trace, "--", *program]


def under_gfxreconstruct(capture: Path, *program: object) -> Command:
    layer = "VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct"
    return ["env", layer, f"GFXRECON_CAPTURE_FILE={capture}", "GFXRECON_CAPTURE_FILE_TIMESTAMP=false", *program]
