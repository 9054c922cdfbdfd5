"""A process that reads debug information for a recording, so that a huge or damaged file cannot harm the capture.

It answers each `Question` on its standard input with an `Answer`. Each is one line of JSON.
"""

import json
import os
import sys
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from vktrace.formats.stack_table import Source
from vktrace.formats.stacks import is_system_module

COMMAND = [sys.executable, "-P", "-m", "vktrace.capture.symbol_reader"]


class Question(NamedTuple):
    module: int
    path: str
    held_at: str  # leads to the file that was loaded, even if `path` no longer does
    build_id: str | None
    offsets: list[int]


class Answer(NamedTuple):
    sources: list[list[Source]]  # for each offset
    problems: list[str]


def _serve(questions: "SimpleQueue[Question]") -> None:
    from vktrace.formats.symbols.elf import Elf, read_elf
    from vktrace.formats.symbols.module import ModuleSymbols, find_debug_file

    def files_of(question: Question) -> list[Elf]:
        places = [question.path, question.held_at] if question.build_id else [question.held_at]
        found = filter(None, (read_elf(Path(place)) for place in places))
        binary = next((file for file in found if file.build_id == question.build_id), None)
        if binary is None:
            return []
        path = Path(os.path.realpath(question.path))
        # Nobody looks for a bug in the lines of the C library, and they take long to read.
        is_enough = binary.debug_size or is_system_module(path.name)
        return list(filter(None, [binary, None if is_enough else find_debug_file(binary, path)]))

    modules: dict[int, ModuleSymbols] = {}
    while question := questions.get():
        if question.module not in modules:
            modules[question.module] = ModuleSymbols(files := files_of(question))
            if not files:
                modules[question.module].problems.append(f"{question.path} is gone, or is no longer the same build")
        symbols = modules[question.module]
        print(json.dumps(Answer(list(map(symbols.sources_at, question.offsets)), symbols.problems)), flush=True)
        symbols.problems.clear()


def _serve_until_failure(questions: "SimpleQueue[Question]") -> None:
    try:
        _serve(questions)
    except BaseException as error:
        print(json.dumps(Answer([], [f"the reader of symbols failed ({error!r:.200})"])), flush=True)
    finally:
        os._exit(0)


def main() -> None:
    """Ends as soon as its input does, even in the middle of a long file."""
    if sys.platform != "win32":
        os.nice(10)  # the game comes first
    questions: SimpleQueue[Question] = SimpleQueue()
    threading.Thread(target=_serve_until_failure, args=[questions]).start()
    for line in sys.stdin:
        questions.put(Question(*json.loads(line)))
    os._exit(0)


if __name__ == "__main__":
    main()
