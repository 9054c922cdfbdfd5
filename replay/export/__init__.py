"""Writes a small trace as one C file that needs only the Vulkan headers and loader.

`translation` goes through the calls. A regular one is written by `program` and `expressions`, from the registry's
tables. `devices`, `memory`, `swapchains`, `waits` and `templates` handle those that depend on the machine.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vktrace.formats.errors import VktraceError
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import Call, TraceInfo
from vktrace.replay.export.expressions import Refusal
from vktrace.replay.export.helpers import helpers_for
from vktrace.replay.export.program import Remark, Statement
from vktrace.replay.export.story import Story
from vktrace.replay.export.syntax import INDENT, comment, flat, identifiers, laid_out, string, wrapped
from vktrace.replay.export.translation import Translation

MOST_CALLS = 10_000
MOST_BYTES = 16 << 20  # of arguments, shaders and writes to mapped memory
_HEADERS = ("stddef.h", "stdio.h", "stdlib.h", "string.h", "vulkan/vulkan.h")
_HEADER_OF = {"INFINITY": "math.h", "NAN": "math.h", "POLL": "time.h"}


class Exported(NamedTuple):
    source: str
    notes: list[str]  # how the program differs from the recorded one


def _calls_of(trace: TraceFile) -> list[Call]:
    advice = "cut it down first with `vktrace minimize`, or `vktrace minimize --replay`"
    if trace.calls > MOST_CALLS:
        raise Refusal(f"it has {trace.calls:,} calls, and a readable program has at most {MOST_CALLS:,}; {advice}")
    if not trace.calls:
        raise Refusal("it has no calls")
    calls, size = [], 0
    for call in trace.read_calls():
        calls.append(call)
        if (size := size + call.size) > MOST_BYTES:
            raise Refusal(f"it holds more than {MOST_BYTES >> 20} MiB of data; {advice}")
    return calls


def _omissions(info: TraceInfo, calls: Sequence[Call]) -> Iterator[str]:
    if not info.memory and any(re.match("vkMapMemory|vkCmd(Draw|Dispatch|Trace|Copy)", c.command) for c in calls):
        yield "The trace does not hold what the program wrote to mapped memory."
    if info.lost_calls:
        yield f"{info.lost_calls:,} calls are missing from the trace."
    yield from (f"The trace lacks {what} ({count:,})." for what, count in info.losses.items())


def _without_unused_variables(body: Sequence[Statement | Remark]) -> tuple[list[Statement | Remark], set[str]]:
    """Also returns the identifiers in what is left."""
    kept, used = [], set[str]()
    for part in reversed(body):
        if isinstance(part, Statement):
            if part.defines and part.defines not in used:
                continue
            used.update(identifiers(flat(part.code)))
        kept.append(part)
    return kept[::-1], used


def _main(body: Sequence[Statement | Remark]) -> str:
    lines = ["int main(int argc, char **argv) {"]
    for part in body:
        if isinstance(part, Statement):
            lines.append(laid_out(wrapped("", part.code, ";"), INDENT))
        elif part.paragraphs or lines[-1]:
            lines.append(comment(part.paragraphs, INDENT) if part.paragraphs else "")
    return "\n".join([*lines, f"{INDENT}return 0;", "}"])


def _introduction(trace: TraceFile, summary: Sequence[str], notes: Sequence[str]) -> str:
    info = trace.info
    recorded = [f"from {info.application}" * bool(info.application), f"on {info.device}" * bool(info.device)]
    origin = " ".join(filter(None, [*recorded, f"with {info.driver}" * bool(info.driver)]))
    blocks = [
        [
            f"{trace.calls:,} Vulkan calls, written by `vktrace export`."
            + f" They were recorded {origin}." * bool(origin)
        ],
        [*summary, "Look for FAILURE and CAUSE in main, at the end of this file."] if summary else [],
        notes,
        ["Build and run: cc repro.c -o repro -lvulkan && ./repro [a part of a GPU's name]"],
    ]
    return comment([paragraph for block in blocks if block for paragraph in ("", *block)][1:])


def _exported(trace: TraceFile) -> Exported:
    if trace.info.unreplayable:
        raise Refusal(trace.info.unreplayable)
    calls = _calls_of(trace)
    story = Story(trace, calls)
    translation = Translation(calls, story)
    translation.run()
    program = translation.program
    if program.arrays.has_addresses:
        program.note("Values in the program's data that fall inside a live buffer are taken for device addresses.")
    notes = list(dict.fromkeys([*story.notes, *program.notes, *_omissions(trace.info, calls)]))

    body, used = _without_unused_variables(program.body)
    helpers = helpers_for(used)
    headers = sorted({*_HEADERS, *(header for name, header in _HEADER_OF.items() if name in used)})
    preamble = ["#define VK_ENABLE_BETA_EXTENSIONS"] * program.expressions.is_provisional
    preamble += [f"#include <{header}>" for header in headers]
    constants = [f"static const char recorded_gpu[] = {string(trace.info.device)};"] * ("chosen_gpu" in helpers)
    constants += [f"enum {{ MOST_BLOCKS = {translation.memory.blocks} }};"] * ("blocks" in helpers)
    parts = [
        "\n".join([_introduction(trace, [*map(program.variables.named_in, story.summary)], notes), *preamble]),
        "\n".join(constants),
        *helpers.values(),
        *map(laid_out, program.arrays.definitions),
        _main(body),
    ]
    return Exported("\n\n".join(filter(None, parts)) + "\n", notes)


def export(trace: TraceFile) -> Exported:
    try:
        return _exported(trace)
    except Refusal as refusal:
        raise VktraceError(f"cannot export {trace.path}: {refusal}") from None
