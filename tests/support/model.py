"""The lifecycle of command buffers, call by call, from the specification's chapters on them and on synchronization.

It shares no code with the analyzer. Each method is one Vulkan call, and returns the IDs of the rules that it breaks.
What the specification leaves undefined after an error follows docs/check.md, and is marked "Policy".
"""

from dataclasses import dataclass, field

ONCE, SIMULTANEOUS = 1, 4
EXECUTE, SUBMIT = "VUID-vkCmdExecuteCommands-", "VUID-vkQueueSubmit-pCommandBuffers-"


@dataclass(eq=False)
class Batch:
    queue: list  # all of its queue's batches
    time: int
    waits: list  # functions that give the batch whose signal is waited for, or None while there is none
    done: bool = False

    def proves(self):
        """The batches that have completed once this one has; None if it cannot complete yet."""
        found, entered = set(), set()

        def can_complete(batch):
            if batch is None or batch.done or batch in entered:
                return batch is not None and (batch.done or batch in found)
            entered.add(batch)
            earlier = batch.queue[: batch.queue.index(batch)][-1:]
            if possible := all(map(can_complete, [*earlier, *(wait() for wait in batch.waits)])):
                found.add(batch)
            return possible

        return found if can_complete(self) else None


@dataclass(eq=False)
class Recording:
    buffer: "Buffer"
    flags: int
    ended: bool = False
    discarded: bool = False
    cause: str | None = None  # of its invalidation
    excused: bool = False
    executes: dict = field(default_factory=dict)  # recording: when last
    inherits_from: list = field(default_factory=list)  # those that were valid when they were executed
    uses: set = field(default_factory=set)
    batches: list = field(default_factory=list)  # that made it pending
    ran_in: list = field(default_factory=list)

    @property
    def pending(self):
        return any(not batch.done for batch in self.batches)

    @property
    def exclusive(self):
        return not self.flags & SIMULTANEOUS

    def below(self):
        found = dict(self.executes)
        for child in self.executes:
            for deeper, time in child.below().items():
                found[deeper] = max(time, found.get(deeper, 0))
        return found


@dataclass(eq=False)
class Pool:
    resettable: bool


@dataclass(eq=False)
class Buffer:
    handle: int
    pool: Pool
    secondary: bool
    freed: bool = False
    recording: Recording | None = None

    @property
    def state(self):
        recording = self.recording
        if self.freed:
            return "freed"
        if recording is None or recording.discarded:
            return "initial"
        if recording.cause:
            return "invalid"
        return "recording" if not recording.ended else "pending" if recording.pending else "executable"

    @property
    def in_flight(self):
        return self.state in ("pending", "invalid") and self.recording.pending

    @property
    def usable(self):
        return self.state in ("executable", "pending")

    @property
    def takes_commands(self):
        return self.state in ("recording", "invalid") and not self.recording.ended


@dataclass(eq=False)
class Resource:
    """Memory, a buffer or a descriptor set."""

    handle: int
    built_on: "Resource | None" = None
    destroyed: bool = False

    def chain(self):
        return [self, *(self.built_on.chain() if self.built_on else ())]


class Model:
    def __init__(self):
        self.buffers = {}  # by handle; the latest to have it
        self.recordings = []
        self.time = 0
        self._first_misuses = {}

    def _is_reported(self, buffer, command):
        """Policy: while a buffer stays in one bad state, only the first command to meet it is reported."""
        spell = buffer, buffer.recording, "executable" if buffer.usable else buffer.state
        is_first = self._first_misuses.setdefault(spell, command) == command
        return is_first and not (buffer.state == "invalid" and buffer.recording.excused)

    def _misuse(self, buffer, command, if_freed, otherwise):
        return {if_freed if buffer.freed else otherwise} if self._is_reported(buffer, command) else set()

    def _invalidate(self, recordings, cause, excused):
        """Policy: what follows from harm to a pending recording is `excused`, since the harm itself is reported."""
        self._pass_upward({r: (cause, excused(r)) for r in recordings if not (r.cause or r.discarded)})

    def _pass_upward(self, fallen):
        """A recording falls with any that it executes. Policy: of several at once, the oldest is blamed."""

        def fall(recording):
            if recording not in fallen and not (recording.cause or recording.discarded):
                children = sorted(recording.inherits_from, key=self.recordings.index)
                fallen[recording] = next(filter(None, map(fall, children)), None)
            return fallen.get(recording)

        for recording, (cause, excused) in [(r, fall(r)) for r in self.recordings if fall(r) and not r.discarded]:
            recording.cause, recording.excused = cause, excused

    def _discard(self, buffers, cause):
        recordings = [buffer.recording for buffer in buffers if buffer.recording and not buffer.recording.discarded]
        for recording in recordings:
            recording.discarded = True
        self._pass_upward({recording: (cause, recording.pending) for recording in recordings if not recording.cause})
        return recordings

    def allocate(self, handle, pool, secondary):
        self.buffers[handle] = Buffer(handle, pool, secondary)
        return set()

    def begin(self, buffer, flags):
        rule, broken = "VUID-vkBeginCommandBuffer-commandBuffer-", set()
        if buffer.state in ("freed", "recording"):
            broken |= self._misuse(buffer, "begin", rule + "parameter", rule + "00049")
        if buffer.freed:
            return broken
        if buffer.in_flight:
            broken.add(rule + "00049")
        if not buffer.pool.resettable and buffer.state != "initial":
            broken.add(rule + "00050")
        self._discard([buffer], "secondary-reset")
        buffer.recording = Recording(buffer, flags)
        self.recordings.append(buffer.recording)
        return broken

    def end(self, buffer):
        rule = "VUID-vkEndCommandBuffer-commandBuffer-"
        broken = (
            set() if buffer.state == "recording" else self._misuse(buffer, "end", rule + "parameter", rule + "00059")
        )
        if buffer.takes_commands:
            buffer.recording.ended = True
        return broken

    def reset(self, buffer):
        rule = "VUID-vkResetCommandBuffer-commandBuffer-"
        if buffer.freed:
            return self._misuse(buffer, "reset", rule + "parameter", None)
        broken = {rule + "00045"} if buffer.in_flight else set()
        self._discard([buffer], "secondary-reset")
        return broken if buffer.pool.resettable else broken | {rule + "00046"}

    def free(self, buffer):
        rule = "VUID-vkFreeCommandBuffers-pCommandBuffers-"
        if buffer.freed:
            return self._misuse(buffer, "free", rule + "00048", None)
        broken = {rule + "00047"} if buffer.in_flight else set()
        self._discard([buffer], "secondary-freed")
        buffer.freed = True
        return broken

    def reset_pool(self, pool, destroy):
        buffers = [buffer for buffer in self.buffers.values() if buffer.pool is pool and not buffer.freed]
        discarded = self._discard(buffers, "secondary-freed" if destroy else "secondary-reset")
        for buffer in buffers:
            buffer.freed = destroy
        rule = "VUID-vkDestroyCommandPool-commandPool-00041" if destroy else "VUID-vkResetCommandPool-commandPool-00040"
        return {rule for recording in discarded if recording.pending}

    def record(self, buffer, command, resource=None):
        rule = f"VUID-{command}-commandBuffer-"
        if buffer.takes_commands and resource:
            buffer.recording.uses.add(resource)
        return (
            set()
            if buffer.state == "recording"
            else self._misuse(buffer, command, rule + "parameter", rule + "recording")
        )

    def execute(self, parent, buffers):
        broken, rule = self.record(parent, "vkCmdExecuteCommands"), EXECUTE + "pCommandBuffers-"
        into = parent.recording if parent.takes_commands else None
        finished = []
        for index, buffer in enumerate(buffers):
            if not buffer.usable:
                broken |= self._misuse(buffer, "vkCmdExecuteCommands", rule + "parameter", rule + "00089")
            if not (buffer.secondary or buffer.freed):
                broken.add(rule + "00088")
            elif buffer.state in ("executable", "pending", "invalid") and buffer.recording.ended:
                finished.append(child := buffer.recording)
                conditions = {
                    "00091": buffer.state == "pending",
                    "00092": into and child in into.executes,
                    "00093": buffer in buffers[:index],
                }
                broken |= {rule + number for number, holds in conditions.items() if holds and child.exclusive}
        for child in sorted(finished, key=self.recordings.index) if into else ():
            into.executes[child] = self.time
            into.inherits_from += [child] * (not child.cause)
            others = [r for r in self.recordings if r is not into and child in r.executes and not r.buffer.secondary]
            self._invalidate(others * child.exclusive, "secondary-taken", lambda _, child=child: child.pending)
        return broken

    def _submitted(self, buffer, seen):
        if not buffer.usable:
            broken = self._misuse(buffer, "submit", "VUID-VkSubmitInfo-pCommandBuffers-parameter", SUBMIT + "00070")
            children = (
                buffer.recording.executes if broken and buffer.state == "invalid" and not buffer.secondary else ()
            )
            return broken | {SUBMIT + "00072" for child in children if not self.buffers[child.buffer.handle].usable}
        top, broken = buffer.recording, set()
        if top.exclusive and (top.pending or top in seen):
            broken.add(SUBMIT + "00071")
        seen.add(top)
        for child, executed in () if buffer.secondary else top.below().items():
            # Policy: a secondary that was pending already when it was executed has been reported there.
            again = (child.pending and child.batches[-1].time > executed) or (child, "below") in seen
            broken |= {SUBMIT + "00073"} if child.exclusive and not child.cause and again else set()
            seen.add((child, "below"))
        return broken

    def submit(self, batch, buffers):
        broken, seen = set(), set()
        for buffer in buffers:
            broken |= self._submitted(buffer, seen)
            if buffer.secondary and not buffer.freed:
                broken.add("VUID-VkSubmitInfo-pCommandBuffers-00075")
        for buffer in buffers:
            if not buffer.secondary and buffer.state in ("executable", "pending", "invalid") and buffer.recording.ended:
                for recording in (buffer.recording, *buffer.recording.below()):
                    # Policy: an invalid primary makes nothing pending, but may still use up one-time recordings.
                    recording.ran_in.append(batch)
                    recording.batches += [batch] * (buffer.usable and not recording.cause)
        batch.queue.append(batch)
        return broken

    def observe(self, batches):
        for batch in batches:
            batch.done = True
        spent = [r for r in self.recordings if r.flags & ONCE and r.ran_in and all(batch.done for batch in r.ran_in)]
        self._invalidate(spent, "one-time-submit", lambda _: False)
        return set()

    def harm(self, resource, rule, cause):
        """A destroy, or an update of a descriptor set. Policy: only the first update of a set is reported."""
        hit = [(r, used) for r in self.recordings if not r.discarded for used in r.uses if resource in used.chain()]
        broken = {rule for recording, _ in hit if recording.pending}
        for recording, used in hit if cause == "descriptor-set-updated" else ():
            recording.uses.remove(used)
        self._invalidate([recording for recording, _ in hit], cause, lambda recording: recording.pending)
        return broken
