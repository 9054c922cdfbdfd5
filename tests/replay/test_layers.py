"""The player's C files depend on each other in one direction."""

import re
from graphlib import TopologicalSorter

from support import ROOT

NATIVE = ROOT / "replay/native"
LAYERS = ["base", "calls", "machine", "addresses", "fitting", "handlers", "emulation", "loop"]


def includes():
    """For each module, which is a source file with its header, the other modules that it includes."""
    found = {}
    for path in NATIVE.rglob("*.[ch]"):
        module = path.relative_to(NATIVE).with_suffix("").as_posix()
        found.setdefault(module, set()).update(
            set(re.findall(r'#include "(\w+/[\w/]+)\.h"', path.read_text())) - {module}
        )
    return found


def layer_of(module):
    return LAYERS.index(module.split("/")[0])


def test_no_file_includes_a_layer_above_its_own():
    upwards = [
        (module, used) for module, all in includes().items() for used in all if layer_of(used) > layer_of(module)
    ]
    assert upwards == []


def test_no_files_include_each_other_in_a_circle():
    assert set(TopologicalSorter(includes()).static_order()) == set(includes())
