"""The figures of `churn`, on the driver that does nothing and maps its memory as a GPU's driver does."""

from collections.abc import Iterator
from pathlib import Path

from measure import VKTRACE, Command, Row, Setting, capturing, in_turn, megabytes, run, under_gfxreconstruct

_LARGE_HEAP = 2560  # MiB


def _capture(setting: Setting, trace: Path, gfxr: Path) -> Iterator[Row]:
    churn, scratch = (setting.churn, 1000), setting.folder / "scratch"
    contenders: dict[str, Command] = {
        "bare": churn,
        "ours": capturing(trace, *churn),
        "peer": under_gfxreconstruct(gfxr, *churn),
        "bare, large": (*churn, _LARGE_HEAP),
        "ours, large": capturing(scratch, *churn, _LARGE_HEAP),
        "peer, large": under_gfxreconstruct(scratch, *churn, _LARGE_HEAP),
        "calls only": capturing(scratch, *churn, options=["--calls-only"]),
        "validated": ["env", "VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation", *churn],
    }
    runs = in_turn({name: setting.on_null_driver(command) for name, command in contenders.items()}, setting.rounds)
    added = {name: each.cost - runs["bare, large" if "large" in name else "bare"].cost for name, each in runs.items()}
    yield Row("churn: time that capture adds to a frame", added["ours"], added["peer"], "ms", 1 / 2)
    yield Row("churn: the same, with ten times the heap", added["ours, large"], added["peer, large"], "ms", 1 / 2)
    yield Row("churn: with --calls-only, against validation", added["calls only"], added["validated"], "ms", 1 / 8)
    yield Row("churn: trace size", megabytes(trace), megabytes(gfxr), "MB", 1 / 4)


def _against_replay(setting: Setting, ours: Command, *peer: object) -> tuple[float, float]:
    contenders = {"ours": setting.on_null_driver(ours), "peer": setting.on_null_driver(["gfxrecon-replay", *peer])}
    runs = in_turn(contenders, setting.rounds)
    return runs["ours"].seconds, runs["peer"].seconds


def short(setting: Setting) -> Iterator[Row]:
    trace, gfxr = setting.folder / "churn.arrow", setting.folder / "churn.gfxr"
    yield from _capture(setting, trace, gfxr)
    checks = _against_replay(setting, [VKTRACE, "check", trace], "--validate", gfxr)
    yield Row("churn: check, against a validated replay", *checks, "s", 1 / 5)
    yield Row("churn: replay", *_against_replay(setting, [VKTRACE, "replay", trace], gfxr), "s", 1)


def long(setting: Setting) -> Iterator[Row]:
    trace, checks = setting.folder / "churn.arrow", {}
    for frames in (1000, 10_000):
        run(setting.on_null_driver(capturing(trace, setting.churn, frames)))
        checks[frames] = run([VKTRACE, "check", trace])
    ours, tenfold = checks[10_000], 10 * checks[1000].seconds
    yield Row("churn 10000: check, against ten times churn 1000's", ours.seconds, tenfold, "s", 1.1)
    yield Row("churn 10000: memory of check, against 1 GB", ours.megabytes, 1000, "MB", 1)


def importing(setting: Setting) -> Iterator[Row]:
    gfxr = setting.folder / "churn.gfxr"
    command = [VKTRACE, "import", "--force", gfxr, "-o", setting.folder / "churn.arrow"]
    run(setting.on_null_driver(under_gfxreconstruct(gfxr, setting.churn, 400)))
    yield Row("churn 400: import, against gfxrecon-replay", *_against_replay(setting, command, gfxr), "s", 3)
    run(setting.on_null_driver(under_gfxreconstruct(gfxr, setting.churn, 4000)))
    yield Row("churn 4000: memory of import, against 1 GB", run(command).megabytes, 1000, "MB", 1)
