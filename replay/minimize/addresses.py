"""Finds device addresses in raw data, by their falling inside a buffer."""

import re
from collections.abc import Iterable, Iterator

ADDRESS_QUERIES = ("vkGetBufferDeviceAddress", "vkGetAccelerationStructureDeviceAddressKHR")

_LOW_BYTES = 3  # the bytes above these are the same throughout most buffers, so a search for them is quick
_MOST_PREFIXES = 1 << 12  # of one buffer; that is 64 GiB


def possible_addresses(data: bytes, buffers: Iterable[range]) -> Iterator[tuple[int, int]]:
    """The offset and the value of each 64-bit word, at a multiple of 4, that lies in or near one of the buffers."""
    shift = 8 * _LOW_BYTES
    prefixes = {
        re.escape(prefix.to_bytes(8 - _LOW_BYTES, "little"))
        for buffer in buffers
        for prefix in range(buffer.start >> shift, (min(buffer.stop, 1 << 64) - 1 >> shift) + 1)[:_MOST_PREFIXES]
    }
    if not prefixes:
        return
    for match in re.compile(b"(?=%b)" % b"|".join(sorted(prefixes))).finditer(data, _LOW_BYTES):
        if (offset := match.start() - _LOW_BYTES) % 4 == 0:
            yield offset, int.from_bytes(data[offset : offset + 8], "little")
