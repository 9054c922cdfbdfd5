"""Turns random bytes into Vulkan programs, which are written to a trace and played on the model in step.

Most choices are among the calls that are valid in the model's present state. A few are among all.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from random import Random

from support.model import ONCE, SIMULTANEOUS, Batch, Model, Pool, Resource
from support.program import RESETTABLE, Program, chained

QUEUES = 3
_BYTES = 500
_UNIFORM_BUFFER = 6


def seeds(number, seed):
    """The bytes of that many programs."""
    random = Random(seed)
    return [random.randbytes(_BYTES) for _ in range(number)]


@dataclass
class Expected:
    broken: dict = field(default_factory=dict)  # by call, the IDs
    changes: dict = field(default_factory=dict)  # by call and handle, the state after it and the cause
    causes: dict = field(default_factory=dict)  # by call, why the buffers that it names are invalid
    starts: list = field(default_factory=list)  # each program's first call


class Trace(Program):
    """Many programs, each on a device of its own."""

    def __init__(self):
        super().__init__()
        self.calls.clear()
        self.instance = self.vkCreateInstance({"pApplicationInfo": {"apiVersion": 1 << 22 | 2 << 12}})
        [self.gpu] = self.vkEnumeratePhysicalDevices(self.instance)
        self.vkGetPhysicalDeviceQueueFamilyProperties(
            self.gpu, pQueueFamilyProperties=[{"queueFlags": 7, "queueCount": QUEUES}]
        )
        self.info.limits = {"gpu": self.gpu, "maxCommandBufferNestingLevel": 100}
        self.expected = Expected()


class Chooser:
    """Makes the choices of one program from its bytes. The program ends with them."""

    def __init__(self, data):
        self._data = iter(data)
        self.care = (4, 12, 40, 256)[self.choose(range(4))]  # one choice in this many is reckless

    def choose(self, options):
        options = list(options)
        return options[next(self._data) % len(options)]

    def pick(self, options, is_valid):
        """Raises LookupError if there is nothing to pick."""
        options = list(options)
        if next(self._data) % self.care != self.care - 1:
            options = list(filter(is_valid, options))
        if not options:
            raise LookupError
        return self.choose(options)

    def write(self):
        steps = self.steps()
        with suppress(StopIteration):
            while True:
                with suppress(LookupError):
                    self.choose(steps)()


class Writer(Chooser):
    """One program. A `portable` one ends at its first error, and leaves out what docs/proof.md says that it does."""

    def __init__(self, p, data, portable=False):
        super().__init__(data)
        self.p, self.model, self.portable = p, Model(), portable
        p.expected.starts.append(len(p.calls))
        nesting = chained(
            "PHYSICAL_DEVICE_NESTED_COMMAND_BUFFER_FEATURES_EXT",
            nestedCommandBuffer=1,
            nestedCommandBufferSimultaneousUse=1,
        )
        features = [chained("PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", timelineSemaphore=1), *[nesting] * (not portable)]
        p.device = p.vkCreateDevice(
            p.gpu, {"pNext": features, "pQueueCreateInfos": [{"pQueuePriorities": [1.0] * QUEUES}]}
        )
        self.queues = {p.vkGetDeviceQueue(p.device, 0, index): [] for index in range(QUEUES)}
        self.timelines = {queue: (p.timeline(), []) for queue in self.queues}  # with the batch that signals each value
        self.pools = {p.new_pool(RESETTABLE * resettable or 0): Pool(resettable) for resettable in (True, True, False)}
        binding = {"descriptorType": _UNIFORM_BUFFER, "descriptorCount": 1, "stageFlags": 1}
        self.set_layout = p.vkCreateDescriptorSetLayout(p.device, {"pBindings": [binding]})
        self.layout = p.vkCreatePipelineLayout(p.device, {"pSetLayouts": [self.set_layout]})
        self.buffers, self.sets, self.fences, self.semaphores, self.spare_handles = [], [], {}, [], []
        self.states, self.causes = {}, {}
        self.left_if_not = defaultdict(set)  # by fence: what wait-anys have proved, if it turns out to be unsignaled

    def commands(self, is_valid):
        return self.pick(self.model.buffers.values(), is_valid)

    def note(self, broken):
        """After each call that the model has played."""
        expected, call = self.p.expected, self.p.last
        self.model.time += 1
        named = {self.p.calls[call].handle, *(handle for _, handle in self.p.calls[call].objects)}
        expected.causes[call] = {self.causes.get(handle) for handle in named} - {None}
        if broken:
            expected.broken[call] = broken
        for handle, buffer in self.model.buffers.items():
            now = buffer, buffer.state, buffer.recording if buffer.state == "recording" else None
            if self.states.get(handle) != now:
                self.states[handle] = now
                expected.changes[call, handle] = (
                    buffer.state,
                    buffer.recording.cause if buffer.state == "invalid" else None,
                )
        self.causes = {handle: b.recording.cause for handle, b in self.model.buffers.items() if b.state == "invalid"}
        if broken and self.portable:
            raise StopIteration

    def allocate(self, secondary=None):
        secondary = self.choose([False, True, True]) if secondary is None else secondary
        pool = self.choose(self.pools)
        reused = self.choose([None, *(handle for handle, buffer in self.model.buffers.items() if buffer.freed)])
        handle = self.p.allocate(secondary, pool, reused)
        self.note(self.model.allocate(handle, self.pools[pool], secondary))
        return self.model.buffers[handle]

    def begin(self, buffer=None):
        buffer = buffer or self.commands(
            lambda b: (
                b.state == "initial" or (b.pool.resettable and b.state in ("executable", "invalid") and not b.in_flight)
            )
        )
        both = (ONCE | SIMULTANEOUS) * (buffer.secondary and not self.portable)
        flags = self.choose([0, 0, ONCE, SIMULTANEOUS, SIMULTANEOUS, both])
        self.p.begin(buffer.handle, flags)
        self.note(self.model.begin(buffer, flags))
        return buffer

    def end(self, buffer=None):
        buffer = buffer or self.commands(lambda b: b.state == "recording")
        self.p.end(buffer.handle)
        self.note(self.model.end(buffer))

    def record_whole(self):
        """The usual life of a recording, so that programs get as far as their submits."""
        buffer = self.begin(self.allocate() if self.choose([True, False]) else None)
        for _ in range(self.choose(range(3))):
            with suppress(LookupError):
                self.choose([self.fill, self.bind, self.execute, self.execute])(buffer)
        self.end(buffer)

    def reset(self):
        buffer = self.commands(lambda b: b.pool.resettable and not (b.freed or b.in_flight))
        self.p.vkResetCommandBuffer(buffer.handle)
        self.note(self.model.reset(buffer))

    def free(self):
        buffer = self.commands(lambda b: not (b.freed or b.in_flight))
        pool = next((handle for handle, pool in self.pools.items() if pool is buffer.pool), self.choose(self.pools))
        self.p.free(buffer.handle, pool=pool)
        self.note(self.model.free(buffer))

    def reset_pool(self):
        busy = {buffer.pool for buffer in self.model.buffers.values() if buffer.in_flight}
        handle, destroy = self.pick(self.pools, lambda h: self.pools[h] not in busy), self.choose([False, False, True])
        (self.p.vkDestroyCommandPool if destroy else self.p.vkResetCommandPool)(self.p.device, handle)
        self.note(self.model.reset_pool(self.pools[handle], destroy))
        if destroy:
            self.pools[handle] = Pool(resettable := self.pools[handle].resettable)
            self.p.vkCreateCommandPool(self.p.device, {"flags": RESETTABLE * resettable or 0}, pCommandPool=handle)

    def _buffer(self):
        alive = [buffer for buffer in self.buffers if not any(part.destroyed for part in buffer.chain())]
        if alive and self.choose([True, True, False]):
            return self.choose(alive)
        p, memory = self.p, Resource(self.p.memory())
        reuse = {"pBuffer": self.spare_handles.pop()} if self.spare_handles else {}
        handle = p.vkCreateBuffer(p.device, {"size": 256, "usage": 0x12}, **reuse)
        p.vkBindBufferMemory(p.device, handle, memory.handle)
        self.buffers.append(Resource(handle, memory))
        return self.buffers[-1]

    def fill(self, buffer=None):
        buffer, target = buffer or self.commands(lambda b: b.state == "recording"), self._buffer()
        self.p.vkCmdFillBuffer(buffer.handle, target.handle, 0, 4)
        self.note(self.model.record(buffer, "vkCmdFillBuffer", target))

    def _write(self, descriptors):
        target = self._buffer()
        write = {
            "dstSet": descriptors.handle,
            "descriptorType": _UNIFORM_BUFFER,
            "pBufferInfo": [{"buffer": target.handle, "range": 16}],
        }
        self.p.vkUpdateDescriptorSets(self.p.device, pDescriptorWrites=[write])
        descriptors.built_on = target
        self.note(self.model.harm(descriptors, "VUID-vkUpdateDescriptorSets-None-03047", "descriptor-set-updated"))

    def bind(self, buffer=None):
        p, buffer = self.p, buffer or self.commands(lambda b: b.state == "recording")
        whole = [found for found in self.sets if not any(part.destroyed for part in found.chain())]
        if not (descriptors := self.choose([None, *whole])):
            pool = p.vkCreateDescriptorPool(
                p.device, {"maxSets": 1, "pPoolSizes": [{"type": _UNIFORM_BUFFER, "descriptorCount": 1}]}
            )
            descriptors = Resource(
                *p.vkAllocateDescriptorSets(p.device, {"descriptorPool": pool, "pSetLayouts": [self.set_layout]})
            )
            self.sets.append(descriptors)
            self._write(descriptors)
        p.vkCmdBindDescriptorSets(buffer.handle, layout=self.layout, pDescriptorSets=[descriptors.handle])
        self.note(self.model.record(buffer, "vkCmdBindDescriptorSets", descriptors))

    def _is_idle(self, resource):
        return not any(r.pending and resource in used.chain() for r in self.model.recordings for used in r.uses)

    def update(self):
        self._write(self.pick(self.sets, self._is_idle))

    def destroy(self):
        resource = self.pick(
            [part for buffer in self.buffers for part in buffer.chain() if not part.destroyed], self._is_idle
        )
        resource.destroyed = True
        if resource.built_on:
            self.p.vkDestroyBuffer(self.p.device, resource.handle)
            self.spare_handles.append(resource.handle)
        else:
            self.p.vkFreeMemory(self.p.device, resource.handle)
        rule = "VUID-vkDestroyBuffer-buffer-00922" if resource.built_on else "VUID-vkFreeMemory-memory-00677"
        self.note(self.model.harm(resource, rule, "object-destroyed"))

    def execute(self, parent=None):
        parent, chosen = parent or self.commands(lambda b: b.state == "recording"), []
        if parent.secondary and self.portable:
            return

        def fits(b):
            taken = (
                b.state == "pending" or b in chosen or (parent.recording and b.recording in parent.recording.executes)
            )
            return b.secondary and b.usable and not (taken and b.recording.exclusive)

        for _ in range(self.choose([1, 1, 2])):
            chosen.append(self.commands(fits))
        self.p.execute(parent.handle, *(buffer.handle for buffer in chosen))
        self.note(self.model.execute(parent, chosen))

    def _wait(self):
        """A semaphore for a submit to wait on, and a function that finds the batch which signals it."""
        if self.semaphores and self.choose([True, False]):
            semaphore, batch = self.semaphores.pop()
            if batch.proves() is not None:
                return semaphore, lambda: batch
        timeline, batches = self.choose(self.timelines.values())
        value = self.choose([len(batches)] * 3 + [len(batches) + 1]) or 1  # the last is signalled by a later submit
        return (timeline, value), lambda: batches[value - 1] if value <= len(batches) else None

    def submit(self):
        def fits(b):
            running = {
                each for other in chosen if other.recording for each in (other.recording, *other.recording.below())
            }
            parts = (b.recording, *b.recording.below()) if b.usable and not b.secondary else ()
            return parts and not any(part.exclusive and (part.pending or part in running) for part in parts)

        p, queue, chosen = self.p, self.choose(self.queues), []
        for _ in range(self.choose([1, 1, 1, 2, 0])):
            chosen.append(self.commands(fits))
        has_wait, signal, has_fence = (
            self.choose([0, 0, 1]),
            self.choose(["", "binary", "timeline"]),
            self.choose([1, 1, 0]),
        )
        waits = [self._wait() for _ in range(has_wait)]
        batch, signals = Batch(self.queues[queue], self.model.time, [find for _, find in waits]), []
        own = self.timelines[queue]
        if signal == "binary":
            signals = [p.semaphore()]
            self.semaphores.append((signals[0], batch))
        elif signal == "timeline" and (own[0], len(own[1]) + 1) not in (named for named, _ in waits):
            timeline, batches = own
            batches.append(batch)
            signals = [(timeline, len(batches))]
        fence = p.fence() if has_fence else 0
        self.fences |= {fence: batch} if fence else {}
        p.submit(
            *(b.handle for b in chosen), queue=queue, fence=fence, wait=[named for named, _ in waits], signal=signals
        )
        self.note(self.model.submit(batch, chosen))

    def _observed(self, options):
        """One of these (name, batch), of those that can complete."""
        possible = [(name, proved) for name, batch in options if (proved := batch.proves()) is not None]
        if not possible:
            raise LookupError
        return self.choose(possible[-3:])

    def wait_for_fence(self):
        p, way = self.p, self.choose(["wait", "wait", "poll", "timeout", "wait" if self.portable else "any"])
        fence, proved = self._observed(self.fences.items())
        if way == "any":
            other, also = self._observed(self.fences.items())
            p.wait_for(fence, other, all=False)
            self.left_if_not[fence] |= also
            self.left_if_not[other] |= proved
            proved = proved & also
        elif way == "poll":
            p.vkGetFenceStatus(p.device, fence)
        elif way == "timeout" and not self.fences[fence].done:
            p.wait_for(fence, result="VK_TIMEOUT")
            proved = self.left_if_not[fence]
        else:
            p.wait_for(fence)
        self.note(self.model.observe(proved))

    def wait_for_timeline(self):
        timeline, batches = self.choose(self.timelines.values())
        reads = self.choose([False, True])
        value, proved = self._observed(zip(count(1), batches))
        if reads:
            self.p.vkGetSemaphoreCounterValue(self.p.device, timeline, value)
        else:
            self.p.wait_until(timeline, value)
        self.note(self.model.observe(proved))

    def wait_idle(self):
        queue = self.choose([None, *self.queues])
        proofs = [batches[-1].proves() for name, batches in self.queues.items() if batches and queue in (None, name)]
        if None not in proofs:
            (self.p.vkQueueWaitIdle if queue else self.p.vkDeviceWaitIdle)(queue or self.p.device)
            self.note(self.model.observe(set().union(*proofs)))

    def steps(self):
        steps = [self.record_whole] * 7 + [self.submit] * 6 + [self.wait_for_fence, self.execute] * 2
        steps += [
            self.begin,
            self.end,
            self.fill,
            self.bind,
            self.reset,
            self.free,
            self.reset_pool,
            self.update,
            self.destroy,
        ]
        steps += [self.wait_for_timeline, self.wait_idle]
        return steps


def written(programs, portable=False):
    trace = Trace()
    for data in programs:
        Writer(trace, data, portable).write()
    return trace
