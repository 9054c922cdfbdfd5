"""Finds device addresses in raw data, by their falling inside a buffer."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress

from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, commands_where

ADDRESS_QUERIES = ("vkGetBufferDeviceAddress", "vkGetAccelerationStructureDeviceAddressKHR")

_LOW_BYTES = 3  # the bytes above these are the same throughout most buffers, so a search for them is quick
_MOST_PREFIXES = 1 << 12  # of one buffer; that is 64 GiB
_MOST_QUERIES = 50_000
_LARGEST_OFFSET = 256 << 20  # at which a value is still taken for an address in a buffer of unknown size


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


def with_address_queries(scanner: Scanner, kept: dict[int, Call]) -> dict[int, Call]:
    """Adds the calls that gave the addresses which the kept commands hold, so that those buffers stay too."""
    is_query = commands_where(lambda command: command.canonical in ADDRESS_QUERIES)
    commands = {number: call for number, call in kept.items() if call.command.startswith("vkCmd")}
    numbers: list[int] = []
    for frame in scanner.backward(max(commands, default=0)):
        numbers += frame.filter(is_query)["call"].to_list()
        if len(numbers) > _MOST_QUERIES:
            break
    queries = scanner.calls(numbers)
    given: dict[int, int] = {}  # the address that each query gave
    for number, query in queries.items():
        with suppress(ArgumentError):
            given[number] = decode(query)["return"]
    added = {}
    for user, call in commands.items():
        latest = {start: number for number, start in given.items() if start and number < user}
        starts = sorted(latest)
        buffers = [range(start, start + _LARGEST_OFFSET) for start in starts]
        for _, value in possible_addresses(call.args + (call.blob or b""), buffers):
            if (below := bisect_right(starts, value)) and value in buffers[below - 1]:
                added[latest[starts[below - 1]]] = queries[latest[starts[below - 1]]]
    return added | kept
