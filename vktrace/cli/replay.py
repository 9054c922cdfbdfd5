"""`vktrace replay`"""

import sys
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from ..formats.errors import VktraceError
from ..formats.importing import open_any
from ..formats.reader import TraceFile
from ..ranges import Ranges
from ..replay.session import Options, Replay, place, replay
from ..replay.survey import Until
from ..terminal import printable, progress


def _say(line: str) -> None:
    print(printable(line), flush=True)


def _compare(trace: TraceFile, done: Replay) -> None:
    from ..analyzer.check import check_trace
    from ..reports import validation
    from ..reports.pen import Pen

    with progress(f"Checking {trace.path}") as report:
        findings = check_trace(trace, report).findings
    print("\n" + validation.render(Pen.of(sys.stdout), done, findings, cache(partial(place, trace))) + "\n")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VktraceError(f"cannot write to {folder}: {error.strerror}") from None


def _screenshots(done: Replay, asked: Ranges, folder: Path) -> str:
    written = f"wrote {len(done.screenshots):,} screenshot{'s' * (len(done.screenshots) != 1)} to {folder}"
    frames = {frame for frame, _ in done.screenshots}
    missed = next((first for first, _ in asked.pairs if first not in frames), None)
    return written if missed is None else f"{written}; frame {missed} was not presented"


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace, or anything that `vktrace import` reads.")],
    device: Annotated[
        str, typer.Option(metavar="NAME", help="A GPU's index, or a part of its name. By default, the recorded one.")
    ] = "",
    validate: Annotated[bool, typer.Option("--validate", help="Replay under the Khronos validation layer.")] = False,
    screenshots: Annotated[str, typer.Option(metavar="FRAMES", help="Frames to save, such as 1,50-52.")] = "",
    screenshot_dir: Annotated[Path, typer.Option(metavar="DIR", help="Where to write frame_N.png.")] = Path(),
    until: Annotated[str, typer.Option(metavar="CALL|frame:N", help="The last call or frame to replay.")] = "",
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long one call may take; 0 is for ever.")
    ] = 30,
) -> None:
    """Issue a trace's calls on a GPU.

    Exits 0 at the end, 1 after a crash, a hang or a validation error, and 2 if it could not replay.
    """
    frames = Ranges.parse(screenshots, "--screenshots", lowest=1) if screenshots else Ranges(())
    options = Options(device, Until.parse(until) if until else None, frames.pairs, screenshot_dir, validate, timeout)
    with progress(f"Replaying {trace}") as report, open_any(trace, report) as opened:
        if screenshots:
            _make_folder(screenshot_dir)
        done = replay(opened, options, _say, report)
        if validate:
            _compare(opened, done)
    if screenshots:
        _say(_screenshots(done, frames, screenshot_dir))
    _say(done.failure or f"replayed {done.reached:,} calls")
    raise typer.Exit(int(bool(done.failure) or any(message.is_error for message in done.messages)))
