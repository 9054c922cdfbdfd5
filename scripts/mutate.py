"""Breaks the analyzer in one place at a time, and expects the comparison with the model to fail each time.

Run it with the Python that has this checkout installed, such as .venv/bin/python. It edits files, and restores them.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MUTATIONS = {
    "a fence proves only its own submit": ("queues/observation.py", '.cum_min(reverse=True).over("sequence")', ""),
    "a wait-any proves every candidate": ("queues/observation.py", ', ~col("any"))\n    sightings', ")\n    sightings"),
    "a fence that was not reset proves its latest submit": ("queues/matching.py", 'col("sticky") & ~', "False & ~"),
    "a call that failed changes the state": (
        "queues/binary_states.py",
        'takes_effect = col("accepted") & ',
        "takes_effect = ",
    ),
    "an image never comes back": ("queues/swapchains.py", 'pl.min_horizontal("came_back", "acquired")', '"came_back"'),
    "simultaneous use does not protect from taking": (
        "states/invalidation.py",
        '.filter(~begun_with(SIMULTANEOUS, "child_flags"))',
        "",
    ),
    "invalidation passes up one level only": (
        "states/invalidation.py",
        "range(nesting_depth(window))",
        "range(1)",
    ),
    "a destroy stops at the descriptor set": ("states/broken_dependencies.py", ", _through_descriptors(window)]", "]"),
}


def is_caught(file: str, original: str, broken: str) -> bool:
    path = ROOT / "analyzer" / file
    source = path.read_text()
    assert source.count(original) == 1, f"{file} no longer has {original}"
    try:
        path.write_text(source.replace(original, broken))
        command = [sys.executable, "-B", "-P", "-m", "pytest", "-qx", "tests/proof/test_model.py"]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    finally:
        path.write_text(source)
    return "AssertionError" in done.stdout


if __name__ == "__main__":
    missed = 0
    for name, mutation in MUTATIONS.items():
        caught = is_caught(*mutation)
        missed += not caught
        print("caught" if caught else "MISSED", name, flush=True)
    sys.exit(missed)
