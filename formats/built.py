"""Finds the files that the build made: the registry and, where there was a C compiler, the libraries."""

import json
import sys
from functools import cache
from pathlib import Path
from typing import Any

from vktrace.formats.errors import VktraceError


def built_file(name: str) -> Path | None:
    # An editable install spreads the package over the checkout and site-packages.
    candidates = (Path(folder, "_built", name) for folder in sys.modules["vktrace"].__path__)
    return next((path for path in candidates if path.is_file()), None)


@cache
def registry_facts(name: str) -> Any:
    """What the module of this name in `formats/generate/facts` took from the registry."""
    path = built_file(f"facts/{name}.json")
    if path is None:
        raise VktraceError("this install lacks a part of its Vulkan registry; install vktrace again")
    return json.loads(path.read_bytes())
