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
ROOT = Path(__file__).resolve().parent.parent
Command = Sequence[object]


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    cost: float  # as the workload prints it: storm's ns for a call, or churn's ms for a frame


class Row(NamedTuple):
    what: str
    ours: float
    peer: float
    unit: str
    most: float  # the target for the ratio

    @property
    def is_met(self) -> bool:
        return self.ours / self.peer <= self.most

    def cells(self) -> tuple[str, ...]:
        ratio = self.ours / self.peer
        ours, peer = (f"{value:,.{2 if value < 100 else 0}f} {self.unit}" for value in (self.ours, self.peer))
        return self.what, ours, peer, f"{ratio:.3f}", f"{self.most:.3f}", "met" if self.is_met else "MISSED"


class Setting(NamedTuple):
    """What every part of the benchmark is given."""

    folder: Path
    rounds: int
    storm: Path
    churn: Path
    shapes: Path
    null_driver: Mapping[str, str]  # the environment that selects it

    def on_null_driver(self, command: Command) -> Command:
        return ["env", *(f"{name}={value}" for name, value in self.null_driver.items()), *command]


def megabytes(path: Path) -> float:
    return path.stat().st_size / 1e6


def output_of(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def run(command: Command, statuses: Sequence[int] = (0,)) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert process.stdout
        said = process.stdout.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{said[-2000:]}")
    cost = re.search(r"(?:ns_per_call|ms_per_frame) (\S+)", said)
    return Run(time.perf_counter() - started, usage.ru_maxrss / 1000, float(cost[1]) if cost else 0)


def in_turn(commands: Mapping[str, Command], rounds: int) -> dict[str, Run]:
    """Taking turns spreads a shared machine's slow minutes over all the commands."""
    runs = [{name: run(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: Run(*map(median, zip(*(each[name] for each in runs), strict=True))) for name in commands}


def capturing(trace: Path, *program: object, options: Sequence[str] = ()) -> Command:
    return [VKTRACE, "capture", *options, "--force", "-o", trace, "--", *program]


def under_gfxreconstruct(capture: Path, *program: object) -> Command:
    layer = "VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct"
    return ["env", layer, f"GFXRECON_CAPTURE_FILE={capture}", "GFXRECON_CAPTURE_FILE_TIMESTAMP=false", *program]
