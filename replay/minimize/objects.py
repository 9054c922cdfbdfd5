"""The calls that made the objects which the kept calls name, and what those were made from.

One pass goes backward through the trace. From each use it meets the object's name and its binding to memory, and then
its creation, which ends the search.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import polars as pl
from polars import col

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import Command, registry
from vktrace.formats.schema import Call
from vktrace.replay.minimize.scanner import Scanner, commands_where, mentions
from vktrace.replay.minimize.trimming import trimmed

NAMING = ("vkSetDebugUtilsObjectNameEXT", "vkDebugMarkerSetObjectNameEXT")
UPDATES = ("vkUpdateDescriptorSets", "vkUpdateDescriptorSetWithTemplate")
BINDS = r"vkBind(Buffer|Image)Memory2?"
FACTS = r"vkGetPhysicalDevice(Memory|QueueFamily)?Properties2?"  # what rules and replay know of a GPU
ADDRESS_LOOKUPS = r"vkGet\w+(DeviceAddress(KHR)?|OpaqueCapture\w+)"
ENDS_OF_OWNERS = ("vkDestroyDevice", "vkDestroyInstance")
_RESET_QUERIES = "vkResetQueryPool"
_GROUPS = "vkEnumeratePhysicalDeviceGroups"
_MOST_UPDATES, _MOST_FACTS = 64, 500


class Object(NamedTuple):
    type: int
    handle: int


@cache
def _made_type(name: str) -> int | None:
    command = registry().command(name)
    if command.canonical == _GROUPS:
        return object_type("VkPhysicalDevice")
    return object_type(command.params.member(command.creates).type) if command.creates else None


def made_by(call: Call) -> set[Object]:
    if not registry().has_command(call.command) or (kind := _made_type(call.command)) is None:
        return set()
    listed = {Object(*item) for item in call.objects if item[0] == kind}
    try:
        outputs = decode(call).get(registry().command(call.command).creates)
    except ArgumentError:
        return listed
    return {
        item
        for item in listed
        if outputs is None or item.handle in (outputs if isinstance(outputs, list) else [outputs])
    }


def used_by(call: Call) -> set[Object]:
    used = {Object(*item) for item in call.objects} - made_by(call)
    if call.handle and registry().has_command(call.command) and (kind := registry().command(call.command).dispatch):
        used.add(Object(object_type(kind), call.handle))
    return used


def _matters(command: Command) -> bool:
    name = command.canonical
    return bool(
        command.creates
        or command.destroys
        or name in (*NAMING, *UPDATES, _GROUPS, _RESET_QUERIES)
        or re.fullmatch(f"{BINDS}|{ADDRESS_LOOKUPS}", name)
    )


class _Search:
    def __init__(self, scanner: Scanner, kept: dict[int, Call], reads_descriptors: bool) -> None:
        self.scanner, self.kept = scanner, dict(kept)
        self.given = set(kept)
        self.version = 0  # rises whenever more may be wanted
        self.focus: dict[int, set[int]] = defaultdict(set)  # for each call, the handles that it is kept for
        self.uses: dict[Object, set[int]] = defaultdict(set)  # the calls from which the search is still going back
        self.met: dict[Object, list[object]] = defaultdict(list)
        self.reads_descriptors = reads_descriptors
        for number, call in kept.items():
            self._want(number, call)
            self.focus[number] = {handle for _, handle in call.objects}

    def _want(self, number: int, call: Call) -> None:
        self.version += 1
        for item in used_by(call):
            self.uses[item].add(number)

    def _keep(self, number: int, call: Call, handle: int) -> None:
        self.focus[number].add(handle)
        if number not in self.given or call.command.startswith("vkAllocate"):
            self.kept[number] = trimmed(call, self.focus[number])
            self._want(number, self.kept[number])

    def _is_new(self, item: Object, mark: object, most: int = 1) -> bool:
        self.met[item].append(mark)
        return self.met[item].count(mark) <= most

    def _is_needed(self, item: Object, name: str) -> bool:
        """Of a call that names the object and did not make it."""
        command = registry().command(name)
        if command.canonical in UPDATES:
            return (
                self.reads_descriptors
                and item.type == object_type("VkDescriptorSet")
                and self._is_new(item, "update", _MOST_UPDATES)
            )
        if command.canonical in NAMING:
            return self._is_new(item, "name")
        if command.canonical == _RESET_QUERIES or re.fullmatch(ADDRESS_LOOKUPS, command.canonical):
            return self._is_new(item, command.canonical)
        if re.fullmatch(BINDS, command.canonical):
            return item.type in (object_type("VkBuffer"), object_type("VkImage"))
        destroyed = command.destroys and command.destroys != command.dispatch_name
        return (
            bool(destroyed)
            and object_type(command.params.member(command.destroys).type) == item.type
            and self._is_new(item, "end")
        )

    def meet(self, number: int, name: str, item: Object) -> None:
        later = {use for use in self.uses.get(item, ()) if use > number}
        if not later:
            return
        is_maker = _made_type(name) == item.type
        if is_maker or self._is_needed(item, name):
            call = self.scanner.calls([number])[number]
            if not is_maker or item in made_by(call):
                if is_maker:
                    self.uses[item] -= later
                    self.met.pop(item, None)
                self._keep(number, call, item.handle)

    def wanted(self) -> set[int]:
        return {item.handle for item, uses in self.uses.items() if uses}


def _relevant(events: pl.DataFrame, search: _Search) -> Iterator[tuple[int, str, int, int]]:
    """The rows that name a wanted handle, where what is wanted changes on the way."""
    events, after = events.with_row_index("row"), 0
    while True:
        wanted = search.wanted()
        rows = events[after:].filter(col("handle").is_in(pl.Series(list(wanted), dtype=pl.UInt64).implode()))
        for row, *event in rows.iter_rows():
            version = search.version
            yield tuple(event)
            if search.version != version and not search.wanted() <= wanted:
                after = row + 1
                break
        else:
            return


def _only_counts(call: Call) -> bool:
    try:
        return "QueueFamily" in call.command and not decode(call)["pQueueFamilyProperties"]
    except ArgumentError:
        return False


def _facts_of_gpus(facts: dict[int, Call], kept: dict[int, Call]) -> dict[int, Call]:
    """One of each kind of question about each GPU that is in use."""
    listed = {item.handle: number for number, call in sorted(kept.items(), reverse=True) for item in made_by(call)}
    used = {call.handle for call in kept.values()}
    asked = {n: call for n, call in facts.items() if call.handle in used and n > listed.get(call.handle, n)}
    kinds = {
        (call.command, call.handle, len(call.args)): number for number, call in sorted(asked.items(), reverse=True)
    }
    counting = (number for number in kinds.values() if _only_counts(facts[number]))
    return {number: facts[number] for number in set(kinds.values()).difference(counting)}


def with_objects(scanner: Scanner, kept: dict[int, Call], with_descriptors: bool) -> dict[int, Call]:
    """What descriptor sets hold is kept `with_descriptors`, or if a kept command may read it."""
    reads = any(re.match("vkCmd(Draw|Dispatch|TraceRays)", call.command) for call in kept.values())
    search = _Search(scanner, kept, reads or with_descriptors)
    matters, is_fact = commands_where(_matters), commands_where(lambda command: re.fullmatch(FACTS, command.canonical))
    facts: list[int] = []
    for frame in scanner.backward(max(kept)):
        facts = [*frame.filter(is_fact)["call"], *facts][:_MOST_FACTS]
        for number, name, kind, handle in _relevant(mentions(frame.filter(matters)).reverse(), search):
            search.meet(number, name, Object(kind, handle))
        if not search.wanted():
            break
    return _facts_of_gpus(scanner.calls(facts), search.kept) | search.kept


def with_destroys(scanner: Scanner, kept: dict[int, Call]) -> dict[int, Call]:
    """If a device or an instance is destroyed: adds the destroys of the kept objects, which would otherwise leak."""
    if not any(call.command in ENDS_OF_OWNERS for call in kept.values()):
        return kept
    kept = dict(kept)
    made = [(number, item) for number, call in kept.items() for item in made_by(call)]
    handles = pl.Series([item.handle for _, item in made], dtype=pl.UInt64).implode()
    ends: dict[Object, list[int]] = defaultdict(list)
    for frame in scanner.forward(0):
        destroys = frame.filter(commands_where(lambda command: command.name.startswith(("vkDestroy", "vkFreeMemory"))))
        for number, name, type, handle in mentions(destroys).filter(col("handle").is_in(handles)).iter_rows():
            if name not in ENDS_OF_OWNERS:
                ends[Object(type, handle)].append(number)
        for number, handle in destroys.filter(command="vkDestroyDevice").select("call", "handle").iter_rows():
            ends[Object(object_type("VkDevice"), handle)].append(number)
    firsts = (next((end for end in ends[item] if end > number), None) for number, item in made)
    return scanner.calls(end for end in firsts if end is not None) | kept
