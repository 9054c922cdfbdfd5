"""The one syntax for sets of calls, frames or threads: `7`, `1,50-52`, `900-`."""

import re
from dataclasses import dataclass

from vktrace.formats.errors import VktraceError

NO_END = (1 << 32) - 1
_PART = re.compile(r"\s*([0-9]{1,10})\s*(?:(-)\s*([0-9]{1,10})?\s*)?")


@dataclass(frozen=True)
class Ranges:
    """Numbers, as pairs of a first and a last. Both belong to the set; an open range ends at `NO_END`."""

    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def parse(cls, text: str, option: str, lowest: int = 0) -> "Ranges":
        """`option` is named in the error. `lowest` is 1 for frames and threads."""
        pairs = []
        for part in text.split(","):
            match = _PART.fullmatch(part)
            if not match:
                raise VktraceError(f"{option}: {part!r:.40} is no number or range; write it like 1,50-52,900-")
            first = min(int(match[1]), NO_END)
            last = min(int(match[3] or NO_END), NO_END) if match[2] else first
            if first < lowest:
                raise VktraceError(f"{option}: the numbers start at {lowest}")
            if last < first:
                raise VktraceError(f"{option}: {part.strip()} runs backwards")
            pairs.append((first, last))
        return cls(tuple(sorted(pairs)))

    def __contains__(self, number: int) -> bool:
        return self.overlaps(number, number)

    def overlaps(self, first: int, last: int) -> bool:
        return any(start <= last and first <= end for start, end in self.pairs)

    @property
    def last(self) -> int:
        return max(end for _, end in self.pairs)
