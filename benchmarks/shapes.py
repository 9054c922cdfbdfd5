"""Workloads of other shapes, each at two sizes, on the driver that does nothing, so that only vktrace is measured."""

from collections.abc import Iterator

from measure import VKTRACE, Row, Setting, capturing, run
from rich.table import Table

SHAPES = {"submits": 100_000, "buffers": 10_000, "bindless": 10_000, "errors": 10_000, "mapped": 100}


def live_command_buffers(setting: Setting) -> Iterator[Row]:
    trace = setting.folder / "shape.arrow"
    run(setting.on_null_driver(capturing(trace, setting.shapes, "buffers", 100_000)))
    peak = run([VKTRACE, "check", trace]).megabytes
    yield Row("100,000 live command buffers: memory of check, against 500 MB", peak, 500, "MB", 1)


def table(setting: Setting) -> Table:
    shapes, storm, trace = setting.shapes, setting.storm, setting.folder / "shape.arrow"
    workloads = {f"{name} {size:,}": [(shapes, name, size), (shapes, name, 10 * size)] for name, size in SHAPES.items()}
    workloads["storm 25, 8 threads"] = [(storm, 25, 8), (storm, 250, 8)]
    found = Table("shape, and ten times it", "capture, s", "check, s", "check, MB", "replay, s", box=None)
    for name, sizes in workloads.items():
        figures = []
        for program in sizes:
            captured = run(setting.on_null_driver(capturing(trace, *program)))
            checked = run([VKTRACE, "check", trace], statuses=[int(name.startswith("errors"))])
            replayed = run(setting.on_null_driver([VKTRACE, "replay", trace]))
            figures.append((captured.seconds, checked.seconds, checked.megabytes, replayed.seconds))
        cells = (f"{a:.{a < 100:d}f} -> {b:.{b < 100:d}f} (x{b / a:.1f})" for a, b in zip(*figures, strict=True))
        found.add_row(name, *cells)
    return found
