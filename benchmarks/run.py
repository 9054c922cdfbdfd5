"""Measures vktrace and its peers in turn on the same work, and prints ratios. docs/performance.md has the method."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Annotated, NamedTuple

import typer
from rich.console import Console
from rich.table import Table

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT / "benchmarks"), str(ROOT / "tests/support")]

import ddnet  # noqa: E402
import programs  # noqa: E402
from measure import VKTRACE, capturing, in_turn, run, under_gfxreconstruct  # noqa: E402

SHAPES = {"submits": 100_000, "buffers": 10_000, "bindless": 10_000, "errors": 10_000, "mapped": 100}


class Row(NamedTuple):
    what: str
    ours: float
    peer: float
    unit: str
    most: float  # the target for the ratio

    def cells(self) -> tuple[str, ...]:
        ratio = self.ours / self.peer
        ours, peer = (f"{value:,.{2 if value < 100 else 0}f} {self.unit}" for value in (self.ours, self.peer))
        return self.what, ours, peer, f"{ratio:.3f}", f"{self.most:.3f}", "met" if ratio <= self.most else "MISSED"


def _megabytes(path: Path) -> float:
    return path.stat().st_size / 1e6


def _storm(storm: Path, folder: Path, rounds: int) -> Iterator[Row]:
    trace, gfxr = folder / "storm.arrow", folder / "storm.gfxr"
    contenders = {
        "bare": [storm, 250],
        "ours": capturing(trace, storm, 250),
        "peer": under_gfxreconstruct(gfxr, storm, 250),
    }
    bare, ours, peer = in_turn(contenders, 2 * rounds - 1).values()
    yield Row(
        "CPU added to each call", ours.ns_per_call - bare.ns_per_call, peer.ns_per_call - bare.ns_per_call, "ns", 1 / 8
    )
    yield Row("capture, until the file is closed", ours.seconds, peer.seconds, "s", 1 / 2)
    yield Row("trace size", _megabytes(trace), _megabytes(gfxr), "MB", 1 / 6)
    ours, peer = in_turn(
        {"ours": [VKTRACE, "check", trace], "peer": ["gfxrecon-replay", "--validate", gfxr]}, rounds
    ).values()
    yield Row("check, against a validated replay", ours.seconds, peer.seconds, "s", 1 / 10)
    ours, peer = in_turn({"ours": [VKTRACE, "replay", trace], "peer": ["gfxrecon-replay", gfxr]}, rounds).values()
    yield Row("replay", ours.seconds, peer.seconds, "s", 1)
    small = {
        "ours": [VKTRACE, "check", ROOT / "sample_traces/clean.arrow"],
        "peer": [sys.executable, "-c", "import polars"],
    }
    ours, peer = in_turn(small, 5 * rounds).values()
    yield Row("check of a sample, against import polars", ours.seconds, peer.seconds, "s", 3)


def _long_storm(storm: Path, folder: Path, rounds: int) -> Iterator[Row]:
    trace, gfxr, peaks = folder / "storm.arrow", folder / "storm.gfxr", {}
    for frames in (250, 2500):
        peaks[frames] = {
            "capture": run(capturing(trace, storm, frames, 2, frames - 1)),
            "check": run([VKTRACE, "check", trace], statuses=[1]),
            "replay": run([VKTRACE, "replay", trace]),
            "minimize": run([VKTRACE, "minimize", "--force", trace, "-o", folder / "small.arrow"]),
        }
    run(under_gfxreconstruct(gfxr, storm, 2500))
    # The peer's one run is long enough to even out a slow minute. Ours is not, so it runs on both sides of the peer's.
    ours = [run([VKTRACE, "check", trace], statuses=[1]).seconds for _ in range(rounds // 2)]
    peer = run(["gfxrecon-replay", "--validate", gfxr])
    ours += [run([VKTRACE, "check", trace], statuses=[1]).seconds for _ in range(rounds - len(ours))]
    yield Row("check of storm 2500, against a validated replay", median(ours), peer.seconds, "s", 1 / 15)
    for name, long in peaks[2500].items():
        yield Row(
            f"memory of {name} ({peaks[250][name].megabytes:.0f} MB on storm 250), against 1 GB",
            long.megabytes,
            1000,
            "MB",
            1,
        )


def _said(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def _ddnet(_storm: Path, folder: Path, rounds: int) -> Iterator[Row]:
    game, trace, gfxr = ddnet.prepared(folder), folder / "ddnet.arrow", folder / "ddnet.gfxr"
    ours = peer = our_size = peer_size = 0.0
    for _ in range(rounds):
        run(ddnet.offline(capturing(trace, *game)), statuses=[0, 143])
        run(ddnet.offline(under_gfxreconstruct(gfxr, *game)), statuses=[0, 143])
        ours += json.loads(_said(VKTRACE, "info", "--format", "json", trace))["frames"]
        peer += int(re.findall(r"Total frames: (\d+)", _said("gfxrecon-info", gfxr))[0])
        our_size, peer_size = our_size + _megabytes(trace) / rounds, peer_size + _megabytes(gfxr) / rounds
    milliseconds = 1000 * ddnet.SECONDS * rounds
    yield Row("DDNet, time of a frame", milliseconds / ours, milliseconds / peer, "ms", 1)
    yield Row("DDNet, trace size", our_size, peer_size, "MB", 1)


def _shapes(storm: Path, folder: Path) -> Table:
    """On a driver that does nothing, so that only vktrace is measured."""
    shapes, trace = programs.compiled("benchmarks/shapes.c", folder, "-lvulkan"), folder / "shape.arrow"
    driver = [f"{name}={value}" for name, value in programs.null_driver(folder).items()]
    workloads = {f"{name} {size:,}": [(shapes, name, size), (shapes, name, 10 * size)] for name, size in SHAPES.items()}
    workloads["storm 25, 8 threads"] = [(storm, 25, 8), (storm, 250, 8)]
    table = Table("shape, and ten times it", "capture, s", "check, s", "check, MB", "replay, s", box=None)
    for name, sizes in workloads.items():
        figures = []
        for program in sizes:
            captured = run(["env", *driver, *capturing(trace, *program)])
            checked = run([VKTRACE, "check", trace], statuses=[int(name.startswith("errors"))])
            figures.append(
                (
                    captured.seconds,
                    checked.seconds,
                    checked.megabytes,
                    run(["env", *driver, VKTRACE, "replay", trace]).seconds,
                )
            )
        table.add_row(
            name, *(f"{a:.{a < 100:d}f} -> {b:.{b < 100:d}f} (x{b / a:.1f})" for a, b in zip(*figures, strict=True))
        )
    return table


PARTS = {"storm": _storm, "long": _long_storm, "ddnet": _ddnet}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help="Any of storm, long, ddnet and shapes. By default, all.")
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, help="How many runs each median is of.")] = 3,
    storm: Annotated[Path | None, typer.Option(help="Another build of the storm program.")] = None,
) -> None:
    """Exits 1 if a target is missed. `long` takes 5 GB of temporary files."""
    os.environ |= programs.LAVAPIPE
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    console, parts = Console(width=140), parts or [*PARTS, "shapes"]
    packages = "gfxreconstruct", "vulkan-validationlayers", "mesa-vulkan-drivers"
    console.print(_said("dpkg-query", "-W", "-f", "${Package} ${Version}; ", *packages) + f"{os.cpu_count()} cores")
    with tempfile.TemporaryDirectory(prefix="vktrace-") as name:
        folder = Path(name)
        storm = storm or programs.compiled("benchmarks/storm.c", folder, "-lvulkan")
        rows = [row for part in parts if part != "shapes" for row in PARTS[part](storm, folder, rounds)]
        table = Table("", "vktrace", "peer", "ratio", "at most", "", box=None)
        for row in rows:
            table.add_row(*row.cells())
        console.print(*[table] * bool(rows), *([_shapes(storm, folder)] if "shapes" in parts else []))
    raise typer.Exit(any(row.cells()[-1] != "met" for row in rows))


if __name__ == "__main__":
    typer.run(main)
