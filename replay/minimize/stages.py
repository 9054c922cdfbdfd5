"""The stages of a search, from coarse to fine. Each lists units that might be removed, whole or not at all."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from vktrace.analyzer.objects.lifetimes import object_type
from vktrace.formats.registry import registry
from vktrace.formats.schema import PRESENT
from vktrace.replay.minimize.objects import ADDRESS_LOOKUPS, BINDS, ENDS_OF_OWNERS, FACTS, UPDATES
from vktrace.replay.minimize.parts import WRITE, Part
from vktrace.replay.minimize.recordings import BEGIN
from vktrace.replay.minimize.scopes import role_of
from vktrace.replay.minimize.signals import OTHERS, QUEUED, WAITS

_WORK = re.compile(f"{QUEUED}|{WAITS}|{OTHERS}|{BEGIN}|vk(Queue|Device)WaitIdle|vkResetCommand(Pool|Buffer)")
# Replay needs the recorded answers to translate what the program's data holds.
_LOOKUPS = rf"{ADDRESS_LOOKUPS}|vkGet(ImageSubresourceLayout2?|DescriptorEXT|RayTracing\w*ShaderGroupHandles\w*)"
_MOST_SUBMITS_IN_A_FRAME = 100


class Unit(NamedTuple):
    parts: Sequence[Part] = ()
    objects: Sequence[int] = ()


class Needs:
    """What the parts of a trace need of each other."""

    def __init__(self, parts: Sequence[Part], pinned: Collection[int]) -> None:
        self.parts = parts
        self._calls = {part.number: part for part in parts if part.name != WRITE}
        self._serving: dict[int, list[Part]] = defaultdict(list)  # the parts without which an object is not usable
        for part in parts:
            for handle in part.made or _served_by(part):
                self._serving[handle].append(part)
        self.pinned = [self._calls[number] for number in pinned]
        self.fixed = self.closure(self.pinned, with_arrays=False)  # whatever is removed, these stay

    def closure(self, roots: Iterable[Part], with_arrays: bool) -> set[Part]:
        """Only `with_arrays` includes what could be trimmed from an array, and the contents of descriptor sets."""
        found, waiting, met = set(), list(roots), set[int]()
        while waiting:
            if (part := waiting.pop()) in found or (
                part.name in UPDATES and not with_arrays and part not in self.pinned
            ):
                continue
            found.add(part)
            waiting += (self._calls[number] for number in part.within if number in self._calls)
            handles = part.used | part.addressed if with_arrays or not _has_arrays(part.name) else {part.call.handle}
            waiting += (serving for handle in handles - met for serving in self._serving[handle])
            met |= handles
        return found

    def free(self, test: Callable[[Part], object]) -> list[Part]:
        return [part for part in self.parts if test(part) and part not in self.fixed and not part.is_closing]


@cache
def _has_arrays(name: str) -> bool:
    return bool(
        re.fullmatch(f"{QUEUED}|vkCmdExecuteCommands|vkCmdPipelineBarrier2?|vk\\w+Fences|vkUpdateDescriptorSets", name)
    )


def _served_by(part: Part) -> list[int]:
    """The objects that this call binds to memory, fills with descriptors, or looks up an address or a layout of."""
    if part.name in UPDATES:
        types = [object_type("VkDescriptorSet")]
    elif re.fullmatch(BINDS, part.name):
        types = [object_type("VkBuffer"), object_type("VkImage")]
    else:
        return [handle for _, handle in part.call.objects] if re.fullmatch(_LOOKUPS, part.name) else []
    return [handle for type, handle in part.call.objects if type in types]


@cache
def _is_destroy(name: str) -> bool:
    return registry().has_command(name) and bool(registry().command(name).destroys)


def _singly(parts: Iterable[Part]) -> list[Unit]:
    return [Unit([part]) for part in parts]


def _facts_of_gpus(needs: Needs) -> set[Part]:
    """One question of each kind stays, since replay and export choose memory types and queues by the answers."""
    in_use = {part.call.handle for part in needs.parts if part.name == "vkCreateDevice"}
    asked = (part for part in reversed(needs.parts) if part.call.handle in in_use and re.fullmatch(FACTS, part.name))
    fullest = sorted(asked, key=lambda part: len(part.call.args))
    return set({(part.call.handle, part.name.rstrip("2")): part for part in fullest}.values())


def _is_question(part: Part) -> bool:
    is_asking = part.name.startswith(("vkGet", "vkEnumerate")) and not part.made
    return is_asking and not re.fullmatch(f"{WAITS}|{_LOOKUPS}", part.name)


def has_frames(presents: int, queue_operations: int) -> bool:
    """In a program that hardly ever presents, each submit counts as the end of a frame."""
    return presents * _MOST_SUBMITS_IN_A_FRAME >= queue_operations


def frames(needs: Needs) -> list[Unit]:
    """A frame's work is its recordings, submits and waits. Objects stay for now."""
    queued = [part for part in needs.parts if re.fullmatch(QUEUED, part.name)]
    presents = [part for part in queued if part.name == PRESENT]
    ends = [part.number for part in (presents if has_frames(len(presents), len(queued)) else queued)]
    by_frame: dict[int, list[Part]] = defaultdict(list)
    for part in needs.free(lambda part: _WORK.fullmatch(part.name)):
        by_frame[bisect_left(ends, part.number)].append(part)
    return [Unit(work) for work in by_frame.values()]


def questions(needs: Needs) -> list[Unit]:
    kept = _facts_of_gpus(needs)
    return _singly(needs.free(lambda part: _is_question(part) and part not in kept))


def submits(needs: Needs) -> list[Unit]:
    return _singly(needs.free(lambda part: re.fullmatch(QUEUED, part.name)))


def recordings(needs: Needs) -> list[Unit]:
    return _singly(needs.free(lambda part: part.name == BEGIN))


def scopes(needs: Needs) -> list[Unit]:
    return _singly(needs.free(lambda part: role_of(part.name)))


def actions(needs: Needs) -> list[Unit]:
    """Draws go before the state that they need, or no state could go."""
    return _singly(
        needs.free(lambda part: re.match("vkCmd(Draw|Dispatch|TraceRays|Copy|Blit|Clear|Resolve|Execute)", part.name))
    )


def commands(needs: Needs) -> list[Unit]:
    return _singly(needs.free(lambda part: part.name.startswith("vkCmd")))


def _is_work(part: Part) -> bool:
    return bool(part.name.startswith("vkCmd") or re.fullmatch(f"{QUEUED}|{BEGIN}", part.name))


def _objects(needs: Needs, staying: Collection[Part]) -> list[Unit]:
    kept = {handle for part in staying for handle in part.used | part.addressed}
    kept.update(handle for part in needs.pinned for handle in part.made)
    return [Unit(objects=[handle]) for part in needs.parts for handle in sorted(part.made - kept)]


def unused_objects(needs: Needs) -> list[Unit]:
    return _objects(needs, needs.closure([*needs.pinned, *filter(_is_work, needs.parts)], with_arrays=True))


def objects(needs: Needs) -> list[Unit]:
    """With an object go the calls that use it. A buffer whose address is in the data stays, or that would dangle."""
    fixed = [part for part in needs.fixed if not _has_arrays(part.name)]
    addressed = needs.closure((part for part in needs.parts if part.addressed), with_arrays=False)
    return _objects(needs, [*fixed, *addressed])


def other_calls(needs: Needs) -> list[Unit]:
    """A destroy stays while its device's does, or its object would leak."""
    kept = _facts_of_gpus(needs)
    counts_leaks = any(part.name in ENDS_OF_OWNERS for part in needs.parts)

    def is_removable(part: Part) -> bool:
        if part.made or part.name == WRITE or part.name.startswith("vkCmd") or part in kept:
            return False
        if _is_destroy(part.name):
            return part.name in ENDS_OF_OWNERS or not counts_leaks
        return not re.fullmatch(f"{BINDS}|{_LOOKUPS}", part.name)

    return _singly(needs.free(is_removable))


def writes(needs: Needs) -> list[Unit]:
    return _singly(part for part in needs.parts if part.name == WRITE)


Stage = Callable[[Needs], Sequence[Unit]]


IN_ORDER: Sequence[tuple[str, Stage]] = (
    ("frames", frames),
    ("questions", questions),
    ("submits", submits),
    ("recordings", recordings),
    ("unused objects", unused_objects),
    ("render passes", scopes),
    ("draws and copies", actions),
    ("commands", commands),
    ("unused objects", unused_objects),
    ("other calls", other_calls),
    ("objects", objects),
    ("mapped memory", writes),
)
