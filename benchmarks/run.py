"""Measures vktrace and its peers in turn on the same work, and prints ratios. docs/performance.md has the method."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT / "benchmarks"), str(ROOT / "tests/support")]

import churn  # noqa: E402
import ddnet  # noqa: E402
import programs  # noqa: E402
import shapes  # noqa: E402
import storm  # noqa: E402
from measure import Setting, output_of  # noqa: E402

_LINE = "{:<70} {:>10} {:>10} {:>7} {:>8}  {}"
PARTS = {
    "storm": storm.short,
    "long": storm.long,
    "churn": churn.short,
    "long-churn": churn.long,
    "import": churn.importing,
    "ddnet": ddnet.figures,
    "shapes": shapes.live_command_buffers,
}


def main(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}. By default, all.")] = None,
    rounds: Annotated[int, typer.Option(min=1, help="How many runs each median is of.")] = 3,
    other_storm: Annotated[Path | None, typer.Option("--storm", help="Another build of the storm program.")] = None,
    other_churn: Annotated[Path | None, typer.Option("--churn", help="Another build of the churn program.")] = None,
) -> None:
    """Exits 1 if a target is missed. It takes 7 GB of temporary files."""
    if unknown := set(parts or ()) - set(PARTS):
        raise typer.BadParameter(f"there is no part named {', '.join(unknown)}")
    os.environ |= programs.LAVAPIPE
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    console, parts = Console(width=140), parts or list(PARTS)
    packages = "gfxreconstruct", "vulkan-validationlayers", "mesa-vulkan-drivers"
    console.print(output_of("dpkg-query", "-W", "-f", "${Package} ${Version}; ", *packages) + f"{os.cpu_count()} cores")
    has_missed = False
    with tempfile.TemporaryDirectory(prefix="vktrace-") as name:
        folder = Path(name)
        # storm comes first, since churn shares its shader.
        built = [programs.compiled(f"benchmarks/{w}.c", folder, "-g", "-lvulkan") for w in ("storm", "churn", "shapes")]
        workloads = other_storm or built[0], other_churn or built[1], built[2]
        setting = Setting(folder, rounds, *workloads, programs.null_driver(folder))
        console.print(_LINE.format("", "vktrace", "peer", "ratio", "at most", ""))
        for row in (row for part in parts for row in PARTS[part](setting)):
            console.print(_LINE.format(*row.cells()))
            has_missed |= not row.is_met
        if "shapes" in parts:
            console.print(shapes.table(setting))
    raise typer.Exit(has_missed)


if __name__ == "__main__":
    typer.run(main)
