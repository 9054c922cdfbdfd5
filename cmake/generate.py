"""Runs one of the package's generators before the package is installed: `generate.py MODULE FOLDER`."""

import importlib
import sys
import types
from pathlib import Path


def main(module: str, folder: str) -> None:
    package = types.ModuleType("vktrace")
    package.__path__ = [str(Path(__file__).resolve().parent.parent)]
    sys.modules["vktrace"] = package
    # An editable install of another checkout must not answer for this one.
    sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in type(finder).__module__]
    Path(folder).mkdir(parents=True, exist_ok=True)
    importlib.import_module(module).main(Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
