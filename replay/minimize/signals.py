"""What calls do to fences, semaphores and swapchain images, and which of that is out of turn."""

import re
from collections.abc import Callable, Container, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from vktrace.analyzer.engine.repeated_arguments import Values, chained
from vktrace.formats.decode import decode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import registry
from vktrace.formats.schema import PRESENT, Call
from vktrace.replay.minimize.scanner import canonical
from vktrace.replay.minimize.trimming import batches_of, edited, keep_elements, keep_semaphores

QUEUED = r"vkQueue(Submit2?|BindSparse|PresentKHR)"
WAITS = r"vkWait(ForFences|Semaphores|ForPresent2?KHR)|vkGet(FenceStatus|SemaphoreCounterValue|EventStatus)"
OTHERS = r"vkResetFences|vkSignalSemaphore|vkAcquireNextImage2?KHR|vkGet(Fence|Semaphore)FdKHR"
_EXTERNAL = r"vk(Import|Get)(Fence|Semaphore)(Fd|Win32Handle|ZirconHandle)\w+"
_RELEVANT = re.compile(f"{QUEUED}|{WAITS}|{OTHERS}|{_EXTERNAL}|vkCreate(Fence|Semaphore)|vk(Queue|Device)WaitIdle")


class Act(Enum):
    START_SIGNALED = auto()  # a fence is created so
    START_TIMELINE = auto()
    SHARE = auto()  # something outside the trace may signal it
    SIGNAL_FENCE = auto()
    SEE_FENCE = auto()  # the host learns that it is signaled
    RESET_FENCE = auto()
    SIGNAL = auto()
    WAIT = auto()
    ACQUIRE = auto()
    PRESENT = auto()
    IDLE = auto()


class Use(NamedTuple):
    act: Act
    handle: int = 0
    value: int = 0  # of a timeline semaphore; or the index of a swapchain's image


def _queued(values: Values) -> Iterator[Use]:
    for batch in batches_of(values):
        found: list[Use] = []
        for side, act in (("Wait", Act.WAIT), ("Signal", Act.SIGNAL)):

            def note(handle: int, value: int, act: Act = act, found: list[Use] = found) -> bool:
                found.append(Use(act, handle, value))
                return True

            keep_semaphores(batch, side, note)
        yield from found
        images = zip(batch.get("pSwapchains") or (), batch.get("pImageIndices") or (), strict=False)
        yield from (Use(Act.PRESENT, *image) for image in images)
        fences = chained(batch, "VkSwapchainPresentFenceInfoKHR").get("pFences") or ()
        yield from (Use(Act.SIGNAL_FENCE, fence) for fence in fences)
    yield Use(Act.SIGNAL_FENCE, values.get("fence", 0))


def _is_sync_file(info: Values, of: str) -> bool:
    """Exporting one takes the signal along."""
    return bool(info["handleType"] == registry().constant(f"VK_EXTERNAL_{of}_HANDLE_TYPE_SYNC_FD_BIT"))


def _uses(call: Call, name: str, values: Values) -> Iterator[Use]:
    has_succeeded = call.result == 0
    if re.fullmatch(QUEUED, name):
        yield from _queued(values)
    elif name.startswith("vkAcquire") and call.result in (0, registry().constant("VK_SUBOPTIMAL_KHR")):
        info = values.get("pAcquireInfo", values)
        yield Use(Act.ACQUIRE, info["swapchain"], values["pImageIndex"])
        yield from (Use(Act.SIGNAL, info["semaphore"]), Use(Act.SIGNAL_FENCE, info["fence"]))
    elif name == "vkResetFences":
        yield from (Use(Act.RESET_FENCE, fence) for fence in values["pFences"])
    elif name in ("vkWaitForFences", "vkGetFenceStatus") and has_succeeded:
        yield from (Use(Act.SEE_FENCE, fence) for fence in values.get("pFences") or [values.get("fence", 0)])
    elif name == "vkWaitSemaphores" and has_succeeded:
        info = values["pWaitInfo"]
        yield from (Use(Act.WAIT, *wait) for wait in zip(info["pSemaphores"], info["pValues"], strict=False))
    elif name == "vkGetSemaphoreCounterValue" and has_succeeded:
        yield Use(Act.WAIT, values["semaphore"], values["pValue"])
    elif name == "vkSignalSemaphore":
        yield Use(Act.SIGNAL, values["pSignalInfo"]["semaphore"], values["pSignalInfo"]["value"])
    elif name == "vkCreateFence" and values["pCreateInfo"]["flags"]:
        yield Use(Act.START_SIGNALED, values["pFence"])
    elif name == "vkCreateSemaphore":
        if (type := chained(values["pCreateInfo"], "VkSemaphoreTypeCreateInfo")).get("semaphoreType"):
            yield Use(Act.START_TIMELINE, values["pSemaphore"], type["initialValue"])
    elif name == "vkGetFenceFdKHR" and _is_sync_file(values["pGetFdInfo"], "FENCE"):
        yield from (Use(act, values["pGetFdInfo"]["fence"]) for act in (Act.SEE_FENCE, Act.RESET_FENCE))
    elif name == "vkGetSemaphoreFdKHR" and _is_sync_file(values["pGetFdInfo"], "SEMAPHORE"):
        yield Use(Act.WAIT, values["pGetFdInfo"]["semaphore"])
    elif re.fullmatch(_EXTERNAL, name):
        yield from (Use(Act.SHARE, handle) for _, handle in call.objects)


def uses_in(call: Call) -> tuple[Use, ...]:
    if not _RELEVANT.fullmatch(name := canonical(call)):
        return ()
    if name.endswith("WaitIdle"):
        return (Use(Act.IDLE),)
    try:
        return tuple(use for use in _uses(call, name, decode(call)) if use.handle)
    except (ArgumentError, TypeError, IndexError):  # the latter two for a null pointer, or arrays that disagree
        return ()


def time_of_effect(number: int, call: Call) -> float:
    """The host has seen what it waited for when its wait returns, and another thread may submit that meanwhile."""
    return number + ((call.span or 0) + 0.5) * call.command.startswith("vkWait")


class States:
    """Follows the uses of one trace, in order. `signals` are all that it has, since a timeline's may come late."""

    def __init__(self, signals: Iterable[Use]) -> None:
        self._highest: dict[int, int] = {}  # the value that each timeline will reach
        for use in signals:
            if use.act in (Act.SIGNAL, Act.START_TIMELINE) and (use.value or use.act is Act.START_TIMELINE):
                self._highest[use.handle] = max(self._highest.get(use.handle, 0), use.value)
        self._signaled: set[int] = set()  # or about to be
        self._unseen: set[int] = set()  # fences whose signal the host has not waited for
        self._shared: set[int] = set()
        self._acquired: set[tuple[int, int]] = set()

    def allow(self, use: Use) -> bool:
        if use.handle in self._shared:
            return True
        if use.handle in self._highest:
            return use.act is not Act.WAIT or use.value <= self._highest[use.handle]
        match use.act:
            case Act.SIGNAL | Act.SIGNAL_FENCE:
                return use.handle not in self._signaled
            case Act.WAIT | Act.SEE_FENCE:
                return use.handle in self._signaled
            case Act.RESET_FENCE:
                return use.handle not in self._unseen
            case Act.ACQUIRE | Act.PRESENT:
                return ((use.handle, use.value) in self._acquired) == (use.act is Act.PRESENT)
        return True

    def apply(self, use: Use) -> None:
        match use.act:
            case Act.SHARE:
                self._shared.add(use.handle)
            case Act.IDLE:
                self._unseen.clear()
            case Act.START_SIGNALED | Act.SIGNAL:
                self._signaled.add(use.handle)
            case Act.SIGNAL_FENCE:
                self._signaled.add(use.handle)
                self._unseen.add(use.handle)
            case Act.SEE_FENCE:
                self._unseen.discard(use.handle)
            case Act.WAIT | Act.RESET_FENCE:
                self._signaled.discard(use.handle)
                self._unseen.discard(use.handle)
            case Act.ACQUIRE:
                self._acquired.add((use.handle, use.value))
            case Act.PRESENT:
                self._acquired.discard((use.handle, use.value))

    def out_of_turn(self, uses: Iterable[Use], is_excused: Callable[[Use], bool]) -> list[Use]:
        """Applies the uses of one call that are in turn or excused, and returns the others."""
        refused = []
        for use in uses:
            if self.allow(use) or is_excused(use):
                self.apply(use)
            else:
                refused.append(use)
        return refused


def _drop(values: Values, uses: Container[Use]) -> None:
    def keeps(act: Act) -> Callable[[int, int], bool]:
        return lambda handle, value: Use(act, handle, value) not in uses

    for batch in batches_of(values):
        keep_semaphores(batch, "Wait", keeps(Act.WAIT))
        keep_semaphores(batch, "Signal", keeps(Act.SIGNAL))
        if fences := chained(batch, "VkSwapchainPresentFenceInfoKHR"):
            fences["pFences"] = [fence * keeps(Act.SIGNAL_FENCE)(fence, 0) for fence in fences["pFences"]]
    info = values.get("pAcquireInfo", values)
    for name, act in (("fence", Act.SIGNAL_FENCE), ("semaphore", Act.SIGNAL)):
        if Use(act, info.get(name, 0)) in uses:
            info[name] = 0
    if "pFences" in values:
        act = Act.SEE_FENCE if "waitAll" in values else Act.RESET_FENCE
        keep_elements(values, "pFences", "fenceCount", lambda fence: keeps(act)(fence, 0))


def without_uses(call: Call, uses: Container[Use]) -> Call | None:
    """The call less these uses. None if it cannot do without them."""
    name = canonical(call)
    left = [use for use in uses_in(call) if use not in uses]
    if name == PRESENT and any(use.act is Act.PRESENT and use in uses for use in uses_in(call)):
        return None
    if name.startswith("vkAcquire") and not (left[1:] and left[0].act is Act.ACQUIRE):
        return None
    if not re.fullmatch(QUEUED, name) and not (left and re.fullmatch(r"vkAcquire\w+|vk\w+Fences", name)):
        return None
    return edited(call, lambda values: _drop(values, uses))
