"""Reads the JSON objects of a text one by one, whether they are lines or an array, and whatever lies between them."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from vktrace.formats.errors import TraceError
from vktrace.formats.limits import MAX_FILLER, MAX_RECORD_CHARACTERS, MAX_RECORD_VALUES

_CHUNK = 1 << 16
_LOOKAHEAD = 32  # more than any JSON literal, so that an error nearer to the end may just be the end of the chunk

# gfxrecon-convert 0.9 leaves control characters in strings, and prints floats with C's words.
_parse = json.JSONDecoder(strict=False).raw_decode
_C_FLOAT = re.compile(r"(?<=[:,\[])(-?)(nan|inf)(?:\(\w+\))?(?=[,\]}])")
_BETWEEN = re.compile(r"(?:[\s,\]\ufeff\x1a]+|\[(?![A-Za-z]))*+")
_LOG = re.compile(r"\[gfxrecon\] [A-Z]+ - .*\n")
_NEXT_RECORD = re.compile(r'\n(?:\{|\[gfxrecon|[ \t]+\{\s*"(?:index|state|frame|call)")')


class Record(NamedTuple):
    line: int
    text: str
    value: dict[str, Any] | None = None  # None for text that is no JSON object, such as a line of a log
    problem: str = ""  # why text that starts like a JSON object is none


def _python_float(match: re.Match[str]) -> str:
    return "NaN" if match[2] == "nan" else f"{match[1]}Infinity"


class Records:
    """Iterates over the records. Afterwards `cut_off` says whether the text ended within one, or within an array."""

    def __init__(self, text: IO[str]) -> None:
        self._source = text
        self._text, self._at, self._line = "", 0, 1
        self._ended = False
        self._filler = 0
        self._open_arrays = 0
        self.cut_off = False

    def _read_more(self) -> bool:
        rest = self._text[self._at :]
        if len(rest) >= MAX_RECORD_CHARACTERS:
            raise TraceError(f"line {self._line}: a record may have at most {MAX_RECORD_CHARACTERS:,} characters")
        more = "" if self._ended else self._source.read(max(_CHUNK, len(rest)))
        self._text, self._at, self._ended = rest + more, 0, not more
        if len(self._text) > MAX_RECORD_VALUES and sum(map(self._text.count, ",[")) > 2 * MAX_RECORD_VALUES:
            raise TraceError(f"line {self._line}: a record may have at most {MAX_RECORD_VALUES:,} values")
        return bool(more)

    def _take(self, end: int) -> str:
        text = self._text[self._at : end]
        self._at = end
        self._line += text.count("\n")
        return text

    def _take_filler(self, end: int) -> str:
        self._filler += end - self._at
        if self._filler > MAX_FILLER:
            raise TraceError(f"line {self._line}: more than {MAX_FILLER:,} characters hold no record")
        return self._take(end)

    def _at_content(self) -> bool:
        while True:
            if len(self._text) - self._at < _LOOKAHEAD:
                self._read_more()
            between = _BETWEEN.match(self._text, self._at)
            # A bracket at the end of the chunk may be the start of a log line.
            end = min(between.end() if between else self._at, len(self._text) - (not self._ended))
            filler = self._take_filler(end)
            if filler != "\n":
                self._open_arrays += filler.count("[") - filler.count("]")
            if self._ended or len(self._text) - end >= _LOOKAHEAD:
                return end < len(self._text)

    def _other_line(self) -> Record:
        while (end := self._text.find("\n", self._at)) < 0 and len(self._text) < MAX_FILLER and self._read_more():
            pass
        return Record(self._line, self._take_filler(len(self._text) if end < 0 else end))

    def _mend(self, at: int) -> bool:
        """Repairs what gfxrecon-convert is known to write at this place."""
        rest = self._text[self._at :]
        at -= self._at
        if _C_FLOAT.match(rest, at):
            self._text, self._at = _C_FLOAT.sub(_python_float, rest), 0
            return True
        # Its log shares a pipe with its buffered output, and so can start anywhere in a record.
        log = _LOG.search(rest, max(at - (1 << 12), 0), at + (1 << 12))
        if log and log.start() <= at and not rest[: log.start()].endswith("\n"):
            self._text, self._at = log[0] + rest[: log.start()] + rest[log.end() :], 0
            return True
        return False

    def _broken(self, problem: str) -> Record:
        while not (following := _NEXT_RECORD.search(self._text, self._at)) and self._read_more():
            pass
        return Record(self._line, self._take_filler(following.start() if following else len(self._text)), None, problem)

    def _object(self) -> Record | None:
        """None if the text was changed and is to be looked at again."""
        try:
            value, end = _parse(self._text, self._at)
        except json.JSONDecodeError as error:
            return self._after_error(error)
        except RecursionError:
            return self._broken("it is nested too deeply")
        except ValueError:
            return self._broken("a number is too long")
        self._filler = 0
        return Record(self._line, self._take(end), value)

    def _after_error(self, error: json.JSONDecodeError) -> Record | None:
        column = error.pos - self._text.rfind("\n", 0, error.pos)
        line = self._line + self._text.count("\n", self._at, error.pos)
        at_end = error.msg.startswith("Unterminated") or len(self._text) - error.pos < _LOOKAHEAD
        if at_end and not self._ended:
            self._read_more()
            return None
        if self._mend(error.pos):
            return None
        rest = self._text[self._at :].rstrip()
        if at_end and not _NEXT_RECORD.search(rest) and not _is_whole_line(self._text, rest):
            self.cut_off = True
            self._take(len(self._text))
            return None
        where = f" at column {column}" if line == self._line else ""
        return self._broken(f"it is not valid JSON{where}: {error.msg.removesuffix(' at').lower()}")

    def __iter__(self) -> Iterator[Record]:
        while self._at_content():
            if record := self._object() if self._text[self._at] == "{" else self._other_line():
                yield record
        self.cut_off |= self._open_arrays > 0


def _is_whole_line(text: str, last_record: str) -> bool:
    """A last line with a mistake in it, as against one that was cut."""
    return text.endswith("\n") and last_record.endswith("}")
