"""Finds the files that the build made: the registry and, where there was a C compiler, the libraries."""

from pathlib import Path

import vktrace


def built_file(name: str) -> Path | None:
    # An editable install spreads the package over the checkout and site-packages.
    candidates = (Path(folder, "_built", name) for folder in vktrace.__path__)
    return next((path for path in candidates if path.is_file()), None)
