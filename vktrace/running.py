"""One run of `vktrace run`: a capture, its check, and the trace's removal if there is nothing to look at."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from vktrace import check_options
from vktrace.capture import options as capture_options
from vktrace.capture.session import Outcome, signals_held
from vktrace.capturing import how_it_ended, record, say
from vktrace.formats.errors import COULD_NOT_RUN, VktraceError
from vktrace.formats.ipc import MAGIC


def _failures(program: str, outcome: Outcome) -> Iterator[str]:
    """A process that exits with an error and has a parent to see it has not failed: a launcher's probe may do that."""
    if outcome.status:
        yield f"{how_it_ended(program, outcome.status)}."
    for recording in outcome.recordings:
        if recording.pid != outcome.pid and (recording.info.died or outcome.statuses.get(recording.pid)):
            was = "was " * recording.info.died
            yield f"{recording.program} (process {recording.pid}) {was}{recording.info.ending}."


def _is_trace(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def _scratch_trace(program: str) -> Path:
    name = re.sub(r"[^\w-]", "_", Path(program).stem)[:32] or "program"
    try:
        return Path(tempfile.mkdtemp(prefix="vktrace-run-"), f"{name}.arrow")
    except OSError as error:
        raise VktraceError(f"cannot make a temporary folder for the trace: {error.strerror}; use --keep") from None


def run(
    words: list[str], keep: Path | None, capturing: capture_options.Options, checking: check_options.Options
) -> int:
    environment = dict(os.environ)  # before polars adds its own variables
    with signals_held():  # so that the threads which polars starts leave them to the capture
        from vktrace.checking import Checker

        checker = Checker(checking)  # a mistake in the options is found before the program runs
    if keep and keep.is_file() and not _is_trace(keep):
        raise VktraceError(f"--keep: {keep} exists, and is not a trace")
    trace, is_worth_keeping = keep or _scratch_trace(words[0]), False
    try:
        outcome = record(words, environment, trace, True, capturing)
        if not outcome.recordings:
            return 1 if outcome.status else COULD_NOT_RUN
        is_worth_keeping = True  # until the check shows otherwise
        results = checker.check([recording.path for recording in outcome.recordings], raising=False)
        results.program_failures = list(_failures(words[0], outcome))
        is_worth_keeping = bool(results.findings or results.program_failures or not results.complete)
        return checker.report(results)
    finally:
        if is_worth_keeping:
            for recording in outcome.recordings:
                say(f"the trace of {recording.program} is kept in {recording.path}")
        elif not keep:
            shutil.rmtree(trace.parent, ignore_errors=True)
