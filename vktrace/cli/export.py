"""`vktrace export`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.output import whole_file
from vktrace.replay.export import export
from vktrace.reports.words import counted
from vktrace.terminal import printable, progress


def command(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A small trace, as `vktrace minimize` writes.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The C file to write.")],
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Write a small trace as a C program that needs only Vulkan. Needs no GPU."""
    if output.is_file() and trace.exists() and output.samefile(trace):
        raise VktraceError(f"cannot write {output}: it is the file that is being read")
    with progress(f"Exporting {trace}") as report, open_any(trace, report) as opened:
        exported, calls = export(opened), opened.calls
    is_stream = output.exists() and not output.is_file()
    with whole_file(output, force or is_stream) as scratch:
        scratch.write_bytes(exported.source.encode())
    if is_stream:
        return
    source = f"./{output}" if str(output).startswith("-") else str(output)
    program = str(Path(source).with_suffix("" if output.suffix else ".out"))
    on_windows = f'cl /I "%VULKAN_SDK%\\Include" "{source}" "%VULKAN_SDK%\\Lib\\vulkan-1.lib"'
    lines = [
        f"Wrote {counted(calls, 'call')} as {counted(exported.source.count(chr(10)), 'line')} of C to {output}.",
        *exported.notes,
        f"Next: {on_windows if sys.platform == 'win32' else shlex.join(['cc', source, '-o', program, '-lvulkan'])}",
    ]
    print("\n".join(map(printable, lines)))
