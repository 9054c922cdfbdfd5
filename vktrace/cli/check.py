"""`vktrace check`"""

from pathlib import Path
from typing import Annotated

import typer

from vktrace.check_options import Format, Options, Threshold
from vktrace.cli import options
from vktrace.cli.startup import importing, share_freed_memory, use_one_core_if_small


def command(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="Traces, .gfxr files, or folders of them.")],
    form: options.Format = Format.TEXT,
    output: options.Report = None,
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
) -> None:
    """Check traces for mistakes. Exits 0 with no errors, 1 with errors, and 2 if it could not check."""
    use_one_core_if_small(traces)
    share_freed_memory()
    with importing():
        from vktrace.checking import Checker

    which = select or (), ignore or (), fail_on, baseline, write_baseline
    checker = Checker(Options(form, output, invalidations, *which, workers, scheduler, symbols or (), full_stacks))
    raise typer.Exit(checker.report(checker.check(traces)))
