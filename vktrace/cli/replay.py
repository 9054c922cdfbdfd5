"""`vktrace replay`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.ranges import Ranges
from vktrace.replay.session import Options
from vktrace.replay.survey import Until
from vktrace.replaying import run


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
    ] = Options.patience,
    force: Annotated[
        bool, typer.Option("--force", help="Replay even if the device or the trace lacks what the result depends on.")
    ] = False,
) -> None:
    """Issue a trace's calls on a GPU.

    Exits 0 at the end, 1 after a crash, a hang or a validation error, and 2 if it could not replay.
    """
    frames = Ranges.parse(screenshots, "--screenshots", lowest=1) if screenshots else Ranges(())
    last = Until.parse(until) if until else None
    options = Options(device, last, frames.pairs, screenshot_dir, validate, timeout, force)
    raise typer.Exit(run(trace, options))
