"""Names the trace files. The process with the most calls gets the name that was asked for."""

import os
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from vktrace.capture.recording import Recording
from vktrace.formats.errors import VktraceError


class Outputs:
    """The first process writes under the final name at once, so that its trace is there whatever becomes of ours."""

    def __init__(self, path: Path, force: bool) -> None:
        self._path = path
        self._is_taken = False
        try:
            self._require_writable(force)
        except OSError as error:
            raise VktraceError(f"cannot write {path}: {error.strerror}") from None

    def _require_writable(self, force: bool) -> None:
        path = self._path
        if path.exists() and not path.is_file():
            raise VktraceError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
        if os.path.lexists(path) and not force:
            raise VktraceError(f"{path} exists; add --force to overwrite it")
        existed = os.path.lexists(path)
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666))
        if not existed:
            path.unlink()

    def _claim_sibling(self, recording: Recording) -> Path:
        program = re.sub(r"[^\w-]", "_", recording.program)[:32]
        for attempt in count(1):
            tag = f"{program}-{recording.pid}" + (f"-{attempt}" if attempt > 1 else "")
            path = self._path.with_name(f"{self._path.stem}.{tag}{self._path.suffix}")
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                break
        return path

    def path_for(self, recording: Recording) -> Path:
        if self._is_taken:
            return self._claim_sibling(recording)
        self._is_taken = True
        return self._path

    def settle(self, recordings: list[Recording]) -> list[Recording]:
        """Gives the files their final names, and returns the recordings that have one, the largest first."""
        for recording in recordings:
            if not recording.calls:
                recording.path.unlink(missing_ok=True)
        kept = sorted((recording for recording in recordings if recording.calls), key=lambda r: -r.calls)
        if kept and kept[0].path != self._path:
            for recording in kept:
                if recording.path == self._path:
                    recording.path = recording.path.replace(self._claim_sibling(recording))
            kept[0].path = kept[0].path.replace(self._path)
        return kept
