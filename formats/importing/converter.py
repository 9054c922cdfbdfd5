"""Runs `gfxrecon-convert`, where vktrace was installed without its own reader."""

import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from vktrace.formats.errors import TraceError
from vktrace.formats.importing.source import as_text
from vktrace.formats.limits import MAX_CONVERTER_MEMORY

PROGRAM = "gfxrecon-convert"
REMEDY = "install Debian's or Ubuntu's `gfxreconstruct` package, or the Vulkan SDK"


def ask(option: str) -> str | None:
    """What the converter prints for `--help` or `--version`. None if there is no converter."""
    if (program := shutil.which(PROGRAM)) is None:
        return None
    try:
        done = subprocess.run([program, option], capture_output=True, stdin=subprocess.DEVNULL, timeout=30, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.decode("utf-8", "replace")


def _confine(process: int, capture_size: int) -> None:
    """After a struct that it does not know, the converter takes garbage for lengths."""
    if sys.platform == "linux":
        import resource

        seconds = 10 + capture_size // 100_000
        limits = {resource.RLIMIT_AS: MAX_CONVERTER_MEMORY, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: 0}
        for kind, most in limits.items():
            with suppress(OSError):  # it has ended, or its limit is lower already
                resource.prlimit(process, kind, (most, most))


class Conversion(NamedTuple):
    process: subprocess.Popen[bytes]
    text: IO[str]  # the JSON, with the log's lines before the calls that they are about

    def failure(self) -> str:
        """How the converter failed, once all of `text` is read. Empty if it did not."""
        status = self.process.wait()
        if status < 0:
            return f"crashed ({signal.strsignal(-status) or -status})".lower()
        return f"failed with status {status}" if status else ""


@contextmanager
def converting(capture: Path) -> Iterator[Conversion]:
    usage = ask("--help")
    if usage is None:
        raise TraceError(
            "it is a GFXReconstruct capture, and this vktrace was built without its reader; install vktrace again"
            f" with a C compiler, or put {PROGRAM} on the PATH: {REMEDY}"
        )
    command = [PROGRAM, *(["--format", "jsonl"] if "--format" in usage else []), "--output", "stdout"]
    with subprocess.Popen(
        [*command, capture.absolute()], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        try:
            _confine(process.pid, capture.stat().st_size)
            assert process.stdout
            yield Conversion(process, as_text(process.stdout))
        finally:
            process.kill()
