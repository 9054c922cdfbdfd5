"""Fences, semaphores and swapchains, call by call, from the specification's chapters on synchronization and on WSI.

It shares no code with the analyzer. Each method is one Vulkan call, and returns the IDs of the rules that it breaks,
with a `?` after a warning. Where the specification leaves room, it follows docs/synchronization.md, and says "Policy".
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from support.model import Batch

IMAGES, MIN_IMAGE_COUNT = 3, 2


class Ids(NamedTuple):
    """A command's IDs, less their `VUID-`."""

    dead_fence: str
    fence_signaled: str
    fence_in_use: str
    dead_wait: str = ""
    dead_signal: str = ""
    signaled: str = ""
    other_queue_waits: str = ""
    no_signal: str = ""
    not_rising: str = ""


def _of(owner, *ends):
    return [f"{owner}-{end}" for end in ends]


IDS = {
    "submit": Ids(
        *_of("vkQueueSubmit", "fence-parameter", "fence-00063", "fence-00064"),
        *_of("VkSubmitInfo", "pWaitSemaphores-parameter", "pSignalSemaphores-parameter"),
        *_of("vkQueueSubmit", "pSignalSemaphores-00067", "pWaitSemaphores-00068", "pWaitSemaphores-03238"),
        "VkSubmitInfo-pSignalSemaphores-03242",
    ),
    "submit2": Ids(
        *_of("vkQueueSubmit2", "fence-parameter", "fence-04894", "fence-04895"),
        *_of("VkSemaphoreSubmitInfo", "semaphore-parameter", "semaphore-parameter"),
        *_of("vkQueueSubmit2", "semaphore-03868", "semaphore-03871", "semaphore-03873"),
        "VkSubmitInfo2-semaphore-03882",
    ),
    "bind_sparse": Ids(
        *_of("vkQueueBindSparse", "fence-parameter", "fence-01113", "fence-01114"),
        *_of("VkBindSparseInfo", "pWaitSemaphores-parameter", "pSignalSemaphores-parameter"),
        *_of("vkQueueBindSparse", "pSignalSemaphores-01115", "pWaitSemaphores-01116", "pWaitSemaphores-03245"),
        "VkBindSparseInfo-pSignalSemaphores-03249",
    ),
    "present": Ids(
        *_of("VkSwapchainPresentFenceInfoKHR", "pFences-parameter", "pFences-07758", "pFences-07759"),
        "VkPresentInfoKHR-pWaitSemaphores-parameter",
        other_queue_waits="vkQueuePresentKHR-pWaitSemaphores-01294",
        no_signal="vkQueuePresentKHR-pWaitSemaphores-03268",
    ),
    "acquire": Ids(
        *_of("vkAcquireNextImageKHR", "fence-parameter", "fence-01287", "fence-10066"),
        dead_signal="vkAcquireNextImageKHR-semaphore-parameter",
        signaled="vkAcquireNextImageKHR-semaphore-01286",
    ),
}


@dataclass(eq=False)
class Operation(Batch):
    kind: str = ""
    on: int = 0  # its queue
    awaited: list = field(default_factory=list)  # timelines, each with a value
    swapchain: "Swapchain | None" = None
    came_back: bool = False  # of a present: its image has been acquired again

    @property
    def held_back(self):
        """Policy: a missing timeline signal is followed along the submits of one queue, and no further."""
        is_submit = self.kind in ("submit", "submit2")
        so_far = [*self.queue, self] if self not in self.queue else self.queue[: self.queue.index(self) + 1]
        for place, each in enumerate(so_far if is_submit else [self]):
            behind = {self, *self.queue[place:]} if is_submit else set()
            if any(timeline.satisfying(value) <= behind for timeline, value in each.awaited):
                return True
        return False


@dataclass(eq=False)
class Handle:
    handle: int
    dead: bool = False
    uses: list = field(default_factory=list)  # operations


@dataclass(eq=False)
class Fence(Handle):
    signaled: bool = False  # or about to be
    signaler: Operation | None = None
    latest: Operation | None = None  # that was given the fence, in whatever state

    @property
    def in_use(self):
        return self.signaled and self.signaler is not None and not self.signaler.done


@dataclass(eq=False)
class Semaphore(Handle):
    signaled: bool = False  # or about to be
    last: Operation | None = None  # the last to signal or wait
    signaler: Operation | None = None
    unordered: bool = False

    @property
    def waiter(self):
        return self.last if not self.signaled and self.last and not self.last.done else None


@dataclass(eq=False)
class Timeline(Handle):
    signalers: list = field(default_factory=list)  # of the values from 1 on
    repeats: dict = field(default_factory=dict)  # operations that signal a value once more, with that value

    def satisfying(self, value):
        return {*self.signalers[value - 1 :], *(each for each, own in self.repeats.items() if own >= value)}

    @property
    def highest(self):
        return len(self.signalers)


@dataclass(eq=False)
class Swapchain(Handle):
    retired: bool = False
    held: set = field(default_factory=set)
    presents: dict = field(default_factory=dict)  # the last of each image


def finished():
    """Stands for a signal that needs no proof."""
    return Operation([], 0, [], done=True)


def _ids(*broken):
    return {f"VUID-{id}" for id in broken if id}


class SyncModel:
    def __init__(self, present_fences):
        self.present_fences = present_fences
        self.sequences = defaultdict(list)

    def operation(self, kind, on):
        """Policy: the presents of a queue, its sparse binds, and the acquires of a swapchain each end in order."""
        return Operation(self.sequences[kind.removesuffix("2"), on], 0, [], kind=kind, on=on)

    def _severity(self, could_be_shown=False):
        return "" if self.present_fences or could_be_shown else "?"

    def of_fence(self, kind, fence):
        if fence is None or not (fence.dead or fence.signaled):
            return set()
        ids = IDS[kind]
        return _ids(ids.dead_fence if fence.dead else ids.fence_in_use if fence.in_use else ids.fence_signaled)

    def of_wait(self, operation, semaphore):
        ids = IDS[operation.kind]
        if semaphore is None or semaphore.dead or semaphore.unordered:
            return _ids(semaphore and semaphore.dead and ids.dead_wait)
        if semaphore.signaled:
            return _ids(semaphore.last.held_back and ids.no_signal)
        other_queue_waits = semaphore.waiter and semaphore.waiter.on != operation.on
        return _ids(ids.other_queue_waits if other_queue_waits else ids.no_signal)

    def of_signal(self, operation, semaphore):
        ids = IDS[operation.kind]
        if semaphore is None or semaphore.dead or semaphore.unordered:
            return _ids(semaphore and semaphore.dead and ids.dead_signal)
        if semaphore.signaled:
            return _ids(not (operation.held_back or semaphore.last.held_back) and ids.signaled)
        waiter = semaphore.waiter
        id = "vkAcquireNextImageKHR-semaphore-01779" if operation.kind == "acquire" else ids.signaled
        if waiter and waiter.kind == "present":
            can_come_back = not (waiter.swapchain.retired or waiter.swapchain.dead)
            return _ids(not waiter.came_back and id + self._severity(can_come_back))
        return _ids(waiter and operation.kind == "acquire" and id)

    def _queue(self, operation, wait=None, signal=None, fence=None):
        """What every operation that was accepted does."""
        if wait:
            signaler = wait.signaler or finished()
            operation.waits.append(lambda: signaler)
            wait.signaled, wait.last = False, operation
        if signal:
            signal.signaled, signal.last, signal.signaler = True, operation, operation
        for semaphore in filter(None, (wait, signal)):
            semaphore.uses.append(operation)
        if fence:
            # A fence that was not reset shows the program nothing of this operation.
            fence.signaler = fence.signaler if fence.signaled else operation
            fence.signaled, fence.latest = True, operation
        operation.queue.append(operation)

    def submit(self, operation, wait, signal, fence, raised, accepted):
        """Also a sparse bind. `raised` is a timeline and a value."""
        broken = self.of_fence(operation.kind, fence) | self.of_wait(operation, wait)
        for timeline, value in operation.awaited:
            operation.waits.append(lambda t=timeline, v=value: t.signalers[v - 1] if v <= t.highest else None)
        if raised:
            broken |= self._raise(operation, *raised, accepted)
        if signal is not wait or (signal and signal.dead):
            broken |= self.of_signal(operation, signal)
            if signal and signal.signaled:
                # Policy: if either signal is held back, a later wait may fall between them. Nothing more is judged.
                signal.unordered |= operation.held_back or signal.last.held_back
        if accepted:
            self._queue(operation, wait, signal, fence)
        return broken

    @staticmethod
    def _raise(operation, timeline, value, accepted):
        waits_for_it = any(other is timeline and awaited >= value for other, awaited in operation.awaited)
        is_rising = value > timeline.highest
        if accepted and is_rising:
            # A timeline only rises, so its last signal comes first.
            operation.waits += [lambda last=last: last for last in timeline.signalers[-1:]]
            timeline.signalers.append(operation)
        elif accepted:
            timeline.repeats[operation] = value
        if waits_for_it and operation.kind == "submit2":
            return _ids("VkSubmitInfo2-semaphore-03881")
        return _ids((waits_for_it or not is_rising) and IDS[operation.kind].not_rising)

    def signal(self, timeline, value):
        reached = sum(signaler.done for signaler in timeline.signalers)
        pending = reached < timeline.highest
        timeline.signalers.append(finished())
        return _ids(
            "VkSemaphoreSignalInfo-value-03258" if value <= reached else pending and "VkSemaphoreSignalInfo-value-03259"
        )

    def acquire(self, swapchain, semaphore, fence, for_ever, image):
        """`image` is None if the call gives none."""
        operation = self.operation("acquire", swapchain.handle)
        broken = self.of_fence("acquire", fence) | self.of_signal(operation, semaphore)
        if semaphore and semaphore.signaled:
            semaphore.unordered |= semaphore.last.held_back
        if swapchain.dead:
            broken |= _ids("vkAcquireNextImageKHR-swapchain-parameter")
        elif swapchain.retired:
            broken |= _ids("vkAcquireNextImageKHR-swapchain-01285")
        elif for_ever and len(swapchain.held) > IMAGES - MIN_IMAGE_COUNT:
            broken |= _ids("vkAcquireNextImageKHR-surface-07783")
        if image is not None:
            swapchain.held.add(image)
            if present := swapchain.presents.get(image):
                operation.waits.append(lambda: present)
                present.came_back = True
            self._queue(operation, signal=semaphore, fence=fence)
        return broken

    def present(self, queue, swapchain, image, wait, fence, accepted):
        operation = self.operation("present", queue)
        broken = self.of_fence("present", fence) | self.of_wait(operation, wait)
        if swapchain.dead:
            broken |= _ids("VkPresentInfoKHR-pSwapchains-parameter")
        elif image not in swapchain.held:
            broken |= _ids("VkPresentInfoKHR-pImageIndices-01430")
        if accepted:
            operation.swapchain, swapchain.presents[image] = swapchain, operation
            swapchain.held.discard(image)
            swapchain.uses.append(operation)
            self._queue(operation, wait, fence=fence)
        return broken

    def reset(self, fence):
        broken = _ids(
            "vkResetFences-pFences-parameter" if fence.dead else fence.in_use and "vkResetFences-pFences-01123"
        )
        # Policy: a fence that is reset too early still signals.
        fence.signaled, fence.signaler = False, fence.latest
        return broken

    def of_destroy(self, thing):
        if isinstance(thing, Fence):
            command = "vkDestroyFence-fence-"
            number = thing.in_use and "01120" + "?" * (thing.signaler.kind == "acquire")
        else:
            kinds = {operation.kind for operation in thing.uses if not operation.done}
            severity = "" if kinds - {"present", "acquire"} else self._severity() if "present" in kinds else "?"
            is_swapchain = isinstance(thing, Swapchain)
            command = "vkDestroySwapchainKHR-swapchain-" if is_swapchain else "vkDestroySemaphore-semaphore-"
            number = (("01282" if is_swapchain else "05149") + severity) * bool(kinds)
        return _ids(command + "parameter" if thing.dead else number and command + number)

    def destroy(self, thing):
        broken, thing.dead = self.of_destroy(thing), True
        return broken

    @staticmethod
    def observe(operations):
        for operation in operations:
            operation.done = True
        return set()
