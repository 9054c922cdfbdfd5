"""One run of `vktrace capture`, and what it tells the user."""

import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from vktrace.capture import session
from vktrace.capture.environment import has_vulkan_loader
from vktrace.capture.recording import Recording, signal_name
from vktrace.terminal import printable

_ELF_32 = b"\x7fELF\x01"
_LIKELY_REASONS = """\
  - it draws with OpenGL, or needs an option to choose Vulkan
  - it handed the work to a process that was already running, as Steam and other launchers do
  - it cleared its environment, or runs in a sandbox or as another user
  - it is a 32-bit program, or loads a driver without the Vulkan loader
  - it found no Vulkan driver (`vktrace doctor` shows what is installed)"""


def _say(*lines: str) -> None:
    with suppress(OSError):  # the terminal may be gone, and the trace still matters
        print("vktrace: " + "\n".join(map(printable, lines)), file=sys.stderr, flush=True)


def _is_32_bit(program: str) -> bool:
    with suppress(OSError), Path(shutil.which(program) or program).open("rb") as file:
        return file.read(len(_ELF_32)) == _ELF_32
    return False


def _explain_silence(program: str, status: int) -> None:
    ending = f"was killed by {signal_name(-status)}" if status < 0 else f"exited with status {status}"
    nothing = f"{program} {ending} and made no Vulkan call, so no trace was written"
    if _is_32_bit(program):
        _say(f"{nothing}: it is a 32-bit program, and only 64-bit ones can be captured")
    elif not has_vulkan_loader():
        _say(f"{nothing}: this machine has no Vulkan loader (on Debian, install libvulkan1 and mesa-vulkan-drivers)")
    else:
        _say(f"{nothing}. The likely reasons:", *_LIKELY_REASONS.splitlines())


def _summarize(recording: Recording) -> None:
    info = recording.info
    ending = f" ({info.ending})" if info.died or not info.finished else ""
    losses = [f"  not recorded: {what} ({count:,})" for what, count in info.losses.items()]
    _say(f"wrote {recording.calls:,} calls of {recording.program} to {recording.path}{ending}", *losses)


def capture(words: list[str], output: Path, calls_only: bool, force: bool) -> int:
    """Returns the exit status, which is the program's."""
    outcome = session.run(words, output, force=force, record_memory=not calls_only, warn=_say)
    if not outcome.connections:
        _explain_silence(words[0], outcome.status)
    for recording in outcome.recordings:
        _summarize(recording)
    if outcome.recordings:
        _say(f"next: vktrace check {shlex.quote(str(output))}")
    return 128 - outcome.status if outcome.status < 0 else outcome.status
