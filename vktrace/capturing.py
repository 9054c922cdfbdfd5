"""One run of `vktrace capture`, and what it tells the user."""

import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from vktrace.capture import session
from vktrace.capture.environment import LAYER_LIBRARY, built_library, has_vulkan_loader
from vktrace.capture.loader_settings import Obstacle, obstacles
from vktrace.capture.options import Options
from vktrace.capture.recording import Recording, ending_of
from vktrace.terminal import printable

_ELF_32 = b"\x7fELF\x01"
_LIKELY_REASONS = """\
  - it draws with OpenGL, or needs an option to choose Vulkan
  - it handed the work to a process that was already running, as Steam and other launchers do
  - it cleared its environment, or runs in a sandbox such as Flatpak or as another user
  - it is a 32-bit program, or loads a driver without the Vulkan loader
  - it found no Vulkan driver (`vktrace doctor` shows what is installed)"""


def say(*lines: str) -> None:
    with suppress(OSError):  # the terminal may be gone, and the trace still matters
        print("vktrace: " + "\n".join(map(printable, lines)), file=sys.stderr, flush=True)


def _is_32_bit(program: str) -> bool:
    with suppress(OSError), Path(shutil.which(program) or program).open("rb") as file:
        return file.read(len(_ELF_32)) == _ELF_32
    return False


def how_it_ended(program: str, status: int) -> str:
    return f"{program} {'was ' * (status < 0)}{ending_of(status)}"


def _flatpak_advice() -> list[str]:
    options = f"--share=ipc --filesystem=/tmp --filesystem={built_library(LAYER_LIBRARY).parent}:ro"
    command = f'flatpak run {options} --env=XDG_CONFIG_DIRS="$XDG_CONFIG_DIRS:/app/etc/xdg" APP'
    return [
        "Flatpak's sandbox hides the layer. Let it in, with this as the command:",
        f"  sh -c {shlex.quote(command)}",
    ]


def _explain_silence(words: list[str], status: int, in_the_way: list[Obstacle]) -> None:
    nothing = f"{how_it_ended(words[0], status)} and made no Vulkan call, so no trace was written"
    if _is_32_bit(words[0]):
        say(f"{nothing}: it is a 32-bit program, and only 64-bit ones can be captured")
    elif any(Path(word).name == "flatpak" for word in words):
        say(f"{nothing}.", *_flatpak_advice())
    elif causes := [obstacle.message for obstacle in in_the_way if obstacle.shuts_out]:
        say(f"{nothing}. The likely reason:", *(f"  - {cause}" for cause in causes))
    elif not has_vulkan_loader():
        say(f"{nothing}: this machine has no Vulkan loader (on Debian, install libvulkan1 and mesa-vulkan-drivers)")
    else:
        say(f"{nothing}. The likely reasons:", *_LIKELY_REASONS.splitlines())


def record(
    words: list[str], environment: Mapping[str, str], output: Path, force: bool, options: Options
) -> session.Outcome:
    """Runs the command under the layer, and says why if nothing was recorded."""
    in_the_way = obstacles(environment)
    for obstacle in in_the_way:
        say(f"unless the program's loader is too old to read it, {obstacle.message}")
    outcome = session.run(words, environment, output, force, options, say)
    if not outcome.connections:
        _explain_silence(words, outcome.status, in_the_way)
    return outcome


def _summarize(recording: Recording) -> None:
    info = recording.info
    ending = f" ({info.ending})" if info.died or not info.finished else ""
    losses = [f"  not recorded: {what} ({count:,})" for what, count in info.losses.items()]
    say(f"wrote {recording.calls:,} calls of {recording.program} to {recording.path}{ending}", *losses)


def capture(words: list[str], output: Path, force: bool, options: Options) -> int:
    """Returns the exit status, which is the program's."""
    outcome = record(words, os.environ, output, force, options)
    for recording in outcome.recordings:
        _summarize(recording)
    if outcome.recordings:
        say(f"next: vktrace check {shlex.quote(str(output))}")
    return 128 - outcome.status if outcome.status < 0 else outcome.status
