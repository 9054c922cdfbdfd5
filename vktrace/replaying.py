"""One run of `vktrace replay`, and what it tells the user."""

import sys
from functools import cache, partial
from pathlib import Path

from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.reader import TraceFile
from vktrace.replay.player import player_path
from vktrace.replay.session import Options, Replay, place, replay
from vktrace.terminal import printable, progress


def _say(line: str) -> None:
    print(printable(line), flush=True)


def _compare(trace: TraceFile, done: Replay) -> None:
    from vktrace.analyzer.check import check_trace
    from vktrace.reports import validation
    from vktrace.reports.pen import Pen

    with progress(f"Checking {trace.path}") as report:
        findings = check_trace(trace, report).findings
    print("\n" + validation.render(Pen.of(sys.stdout), done, findings, cache(partial(place, trace))) + "\n")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VktraceError(f"cannot write to {folder}: {error.strerror}") from None


def _screenshots(done: Replay, options: Options) -> str:
    written = (
        f"wrote {len(done.screenshots):,} screenshot{'s' * (len(done.screenshots) != 1)} to {options.screenshot_dir}"
    )
    frames = {frame for frame, _ in done.screenshots}
    missed = next((first for first, _ in options.screenshots if first not in frames), None)
    return written if missed is None else f"{written}; frame {missed} was not presented"


def run(trace: Path, options: Options) -> int:
    """Returns the exit status."""
    player_path()  # says why there is no player, before a long import
    with progress(f"Replaying {trace}") as report, open_any(trace, report) as opened:
        if options.screenshots:
            _make_folder(options.screenshot_dir)
        done = replay(opened, options, _say, report)
        if options.validate:
            _compare(opened, done)
    if options.screenshots:
        _say(_screenshots(done, options))
    _say(done.failure or f"replayed {done.reached:,} calls")
    return int(bool(done.failure) or any(message.is_error for message in done.messages))
