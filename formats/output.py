"""Output files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vktrace.formats.errors import VktraceError


def require_trace_target(path: Path, source: Path, force: bool) -> None:
    """Refuses, before any work is done, to write a trace that is made from `source` where it must not go."""
    if not path.exists() or path.is_dir():
        return
    if not path.is_file():
        raise VktraceError(f"cannot write {path}: a trace needs a regular file")
    if source.exists() and path.samefile(source):
        raise VktraceError(f"cannot write {path}: it is the file that is being read")
    if not force:
        raise VktraceError(f"{path} exists; add --force to overwrite it")


@contextmanager
def whole_file(path: Path, force: bool = True) -> Iterator[Path]:
    """Yields a scratch path, which becomes `path` if the block ends well."""
    scratch = path.parent / f".vktrace-{os.urandom(6).hex()}.part"
    try:
        if path.is_dir():
            raise VktraceError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise VktraceError(f"{path} exists; add --force to overwrite it")
        if path.exists() and not path.is_file():  # a device or a pipe, such as /dev/stdout
            yield path
            return
        yield scratch
        scratch.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise VktraceError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()
