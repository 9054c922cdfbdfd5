"""`vktrace run`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.capture.options import Options as CaptureOptions
from vktrace.capture.options import require_linux
from vktrace.check_options import Format, Options, Threshold
from vktrace.cli import options
from vktrace.formats.stacks import StackMode

CONTEXT_SETTINGS = options.RUNS_A_PROGRAM


def command(
    words: options.Program,
    form: options.Format = Format.TEXT,
    output: options.Report = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="TRACE", help="Keep the trace in any case, in this file.")
    ] = None,
    invalidations: options.Invalidations = False,
    select: options.Select = None,
    ignore: options.Ignore = None,
    fail_on: options.FailOn = Threshold.ERROR,
    baseline: options.Baseline = None,
    write_baseline: options.WriteBaseline = None,
    workers: options.Jobs = 0,
    scheduler: options.Scheduler = "",
    symbols: options.Symbols = None,
    full_stacks: options.FullStacks = False,
    stacks: options.Stacks = StackMode.DEFAULT,
    wait: options.Wait = None,
) -> None:
    """Run a program, and check its Vulkan calls. Exits as `check` does, and with 1 if the program failed."""
    require_linux("run")
    from vktrace.running import run

    which = select or (), ignore or (), fail_on, baseline, write_baseline
    checking = Options(form, output, invalidations, *which, workers, scheduler, symbols or (), full_stacks)
    capturing = CaptureOptions(
        memory=False, stacks=stacks, wait=wait, output_to_stderr=form is not Format.TEXT and output is None
    )
    raise typer.Exit(run(words, keep, capturing, checking))
