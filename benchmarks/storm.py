"""The figures of `storm`, on lavapipe."""

import sys
from collections.abc import Iterator
from statistics import median

from measure import ROOT, VKTRACE, Row, Setting, capturing, in_turn, megabytes, run, under_gfxreconstruct


def short(setting: Setting) -> Iterator[Row]:
    storm, folder, rounds = setting.storm, setting.folder, setting.rounds
    trace, gfxr = folder / "storm.arrow", folder / "storm.gfxr"
    contenders = {
        "bare": [storm, 250],
        "ours": capturing(trace, storm, 250),
        "peer": under_gfxreconstruct(gfxr, storm, 250),
    }
    bare, ours, peer = in_turn(contenders, 2 * rounds - 1).values()
    yield Row("storm: CPU added to each call", ours.cost - bare.cost, peer.cost - bare.cost, "ns", 1 / 8)
    yield Row("storm: capture, until the file is closed", ours.seconds, peer.seconds, "s", 1 / 2)
    yield Row("storm: trace size", megabytes(trace), megabytes(gfxr), "MB", 1 / 6)
    plain = folder / "plain.arrow"
    run(capturing(plain, storm, 250, options=["--stacks", "none"]))
    yield Row("storm: trace size, against one without stacks", megabytes(trace), megabytes(plain), "MB", 1.1)
    ours, peer = in_turn(
        {"ours": [VKTRACE, "check", trace], "peer": ["gfxrecon-replay", "--validate", gfxr]}, rounds
    ).values()
    yield Row("storm: check, against a validated replay", ours.seconds, peer.seconds, "s", 1 / 10)
    ours, peer = in_turn({"ours": [VKTRACE, "replay", trace], "peer": ["gfxrecon-replay", gfxr]}, rounds).values()
    yield Row("storm: replay", ours.seconds, peer.seconds, "s", 1)
    small = {
        "ours": [VKTRACE, "check", ROOT / "sample_traces/clean.arrow"],
        "peer": [sys.executable, "-c", "import polars"],
    }
    ours, peer = in_turn(small, 5 * rounds).values()
    yield Row("check of a sample, against import polars", ours.seconds, peer.seconds, "s", 3)


def long(setting: Setting) -> Iterator[Row]:
    storm, folder, rounds = setting.storm, setting.folder, setting.rounds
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
    yield Row("storm 2500: check, against a validated replay", median(ours), peer.seconds, "s", 1 / 15)
    for name, peak in peaks[2500].items():
        yield Row(
            f"storm 2500: memory of {name} ({peaks[250][name].megabytes:.0f} MB on storm 250), against 1 GB",
            peak.megabytes,
            1000,
            "MB",
            1,
        )
