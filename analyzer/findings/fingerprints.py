"""A fingerprint names a mistake in a way that survives another capture of the program.

Its first part is the kind of mistake. That is all, if the object has a debug name or the trace has no stacks. Otherwise
two more parts tell call sites apart: one for their functions, which survives edits and rebuilds, and one for the lines.
"""

import hashlib
from typing import Any

from vktrace.formats.stacks import Stack, call_site


def digest(*parts: Any, size: int = 8) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=size).hexdigest()


def site_suffix(*stacks: Stack) -> str:
    """The two more parts, for the stacks of the calls that make the mistake. Empty if they have none."""
    if not any(stacks):
        return ""
    functions, lines = ([call_site(stack, with_lines) for stack in stacks] for with_lines in (False, True))
    return f"-{digest(functions, size=4)}-{digest(lines, size=4)}"


def kind_of(fingerprint: str) -> str:
    return fingerprint.partition("-")[0]


def without_lines(fingerprint: str) -> str:
    return "-".join(fingerprint.split("-")[:2])
