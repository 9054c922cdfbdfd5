"""Turns random bytes into programs of fences, semaphores and swapchains, played on their model in step."""

from contextlib import suppress

from support import queueing
from support.generated import QUEUES, Chooser, Trace
from support.program import RESETTABLE, chained
from support.queueing import FOREVER, OUT_OF_DATE, REFUSED
from support.sync_model import IMAGES, MIN_IMAGE_COUNT, Fence, Semaphore, Swapchain, SyncModel, Timeline, finished

# What a program does after one of these is anybody's guess, so it ends there.
_FATAL = ("parameter", "03242", "03882", "03881", "03249", "03258", "03259")


class SyncWriter(Chooser):
    """One program. A `portable` one ends at its first error, and can be replayed.

    It has no swapchain, no dead handle, and no call that fails or is held back.
    """

    def __init__(self, p, data, portable=False):
        super().__init__(data)
        self.p, self.portable = p, portable
        self.model = SyncModel(present_fences=not portable and self.choose([True, False]))
        p.expected.starts.append(len(p.calls))
        features = [
            chained("PHYSICAL_DEVICE_VULKAN_1_2_FEATURES", timelineSemaphore=1),
            *[chained("PHYSICAL_DEVICE_SWAPCHAIN_MAINTENANCE_1_FEATURES_KHR", swapchainMaintenance1=1)]
            * self.model.present_fences,
        ]
        info = {"pNext": features, "pQueueCreateInfos": [{"pQueuePriorities": [1.0] * QUEUES}]}
        p.device = p.vkCreateDevice(p.gpu, info)
        self.queues = [p.vkGetDeviceQueue(p.device, 0, index) for index in range(QUEUES)]
        p.pool = p.new_pool(RESETTABLE)
        self.timelines = [Timeline(p.timeline()) for _ in range(2)]
        self.things = {Fence: [], Semaphore: [], Swapchain: []}
        self.work = {}  # command buffers, with the operations that they were submitted in
        self.wait_anys = []  # the candidates of each: by fence, its signaler

    def note(self, broken):
        if broken:
            self.p.expected.broken[self.p.last] = broken
            if self.portable or any(id.endswith(_FATAL) for id in broken):
                raise StopIteration

    def _handle_of_a_dead(self, kind, parameter):
        """Drivers reuse handles."""
        dead = self.choose([None, *(thing for thing in self.things[kind] if thing.dead)])
        if dead:
            self.things[kind].remove(dead)
        return {parameter: dead.handle} if dead else {}

    def _new(self, kind):
        p = self.p
        if kind is Fence:
            signaled = self.choose([False] * 5 + [True])
            handle = p.vkCreateFence(p.device, {"flags": int(signaled)}, **self._handle_of_a_dead(kind, "pFence"))
            made = Fence(handle, signaled=signaled)
        else:
            made = Semaphore(p.vkCreateSemaphore(p.device, {}, **self._handle_of_a_dead(kind, "pSemaphore")))
        self.things[kind].append(made)
        return made

    def _maybe(self, kind, breaks):
        """Nothing, or one of the latest objects: most often one that `breaks` no rule."""
        if self.choose([True, False, False]):
            return None
        with suppress(LookupError):
            return self.pick(self.things[kind][-5:], lambda thing: not breaks(thing))
        return None

    def create(self):
        self._new(self.choose([Fence, Semaphore, Semaphore]))

    def create_swapchain(self):
        p, old = self.p, next((chain for chain in self.things[Swapchain] if not (chain.dead or chain.retired)), None)
        if old and self.choose([True, True, False]):
            return
        surface = p.vkCreateHeadlessSurfaceEXT(p.instance, {})
        p.vkGetPhysicalDeviceSurfaceCapabilitiesKHR(p.gpu, surface, {"minImageCount": MIN_IMAGE_COUNT})
        info = {"surface": surface, "oldSwapchain": old.handle if old else 0}
        handle = p.vkCreateSwapchainKHR(p.device, info, **self._handle_of_a_dead(Swapchain, "pSwapchain"))
        p.vkGetSwapchainImagesKHR(p.device, handle, pSwapchainImageCount=IMAGES)
        self.things[Swapchain].append(Swapchain(handle))
        if old:
            old.retired = True

    def _is_accepted(self):
        return self.portable or self.choose(range(12)) > 0

    def _value(self, timeline):
        """The next, or now and then one that the timeline has had."""
        return self.pick(range(max(timeline.highest - 1, 1), timeline.highest + 2), lambda v: v > timeline.highest)

    def submit(self):
        p, model = self.p, self.model
        kind = "submit" if self.portable else self.choose(["submit", "submit", "submit2", "bind_sparse"])
        operation = model.operation(kind, self.choose(self.queues))
        timeline, raised, accepted = self.choose(self.timelines), None, self._is_accepted()
        if self.choose([True, False, False, False]) and (timeline.highest or not self.portable):
            is_ahead = accepted and not self.portable and self.choose([True, False, False])
            operation.awaited += [(timeline, timeline.highest + is_ahead)] * bool(timeline.highest + is_ahead)
        if self.choose([True, False, False]):
            timeline = self.choose(self.timelines)
            raised = timeline, self._value(timeline)
            if raised in operation.awaited and self.choose(range(8)):
                raised = None
            elif self.portable and timeline.highest:
                operation.awaited = [(timeline, timeline.highest)]  # so that the values are sure to come in order
        wait = self._maybe(Semaphore, lambda s: model.of_wait(operation, s))
        signal = self._maybe(Semaphore, lambda s: s is not wait and model.of_signal(operation, s))
        fence = self._maybe(Fence, lambda f: model.of_fence(kind, f))
        work = [p.end(p.primary())] if kind != "bind_sparse" and self.choose([True, False]) else []
        getattr(queueing, kind)(
            p,
            *work,
            queue=operation.on,
            fence=fence.handle if fence else 0,
            wait=_handles(wait) + [(t.handle, value) for t, value in operation.awaited],
            signal=_handles(signal) + ([(raised[0].handle, raised[1])] if raised else []),
        )
        if accepted:
            self.work |= dict.fromkeys(work, operation)
        else:
            queueing.fail(p, REFUSED)
        self.note(model.submit(operation, wait, signal, fence, raised, accepted))

    def signal(self):
        timeline = self.pick(self.timelines, lambda t: all(signaler.done for signaler in t.signalers))
        value = self._value(timeline)
        self.p.vkSignalSemaphore(self.p.device, {"semaphore": timeline.handle, "value": value})
        self.note(self.model.signal(timeline, value))

    def acquire(self):
        model, chain = self.model, self.pick(self.things[Swapchain], lambda c: not (c.dead or c.retired))
        operation = model.operation("acquire", chain.handle)
        semaphore = self._maybe(Semaphore, lambda s: model.of_signal(operation, s))
        fence = self._maybe(Fence, lambda f: model.of_fence("acquire", f))
        semaphore = semaphore or (None if fence else self._new(Semaphore))
        for_ever = self.pick([True, False], lambda ever: not ever or len(chain.held) <= IMAGES - MIN_IMAGE_COUNT)
        image = self.choose([None, *sorted(set(range(IMAGES)) - chain.held) * 3])
        queueing.acquire(
            self.p, chain.handle, image or 0, _handles(semaphore) or [0], fence.handle if fence else 0,
            FOREVER if for_ever else 1, OUT_OF_DATE if image is None else None,
        )  # fmt: skip
        self.note(model.acquire(chain, semaphore, fence, for_ever, image))

    def present(self):
        model, chain = self.model, self.pick(self.things[Swapchain], lambda c: c.held and not c.dead)
        image, queue = self.pick(range(IMAGES), chain.held.__contains__), self.choose(self.queues[:2])
        wait = self._maybe(Semaphore, lambda s: model.of_wait(model.operation("present", queue), s))
        fence = self._maybe(Fence, lambda f: model.of_fence("present", f)) if model.present_fences else None
        result = self.choose([None] * 6 + [OUT_OF_DATE, REFUSED])
        queueing.present(
            self.p, chain.handle, image, _handles(wait), fence.handle if fence else 0, queue, result=result
        )
        self.note(model.present(queue, chain, image, wait, fence, result != REFUSED))

    def reset(self):
        fence = self.pick(self.things[Fence][-5:], lambda f: f.signaled and not (f.dead or f.in_use))
        queueing.reset(self.p, fence.handle)
        self.note(self.model.reset(fence))

    def destroy(self):
        kind = self.choose([Fence, Semaphore, Semaphore, Swapchain])
        thing = self.pick(self.things[kind][-5:], lambda thing: not self.model.of_destroy(thing))
        self.p.call(f"vkDestroy{kind.__name__}{'KHR' * (kind is Swapchain)}", self.p.device, thing.handle)
        if self.portable:
            self.things[kind].remove(thing)
        self.note(self.model.destroy(thing))

    def reset_work(self):
        buffer = self.pick(self.work, lambda buffer: self.work[buffer].done)
        done = self.work.pop(buffer).done
        self.p.vkResetCommandBuffer(buffer)
        self.note(set() if done else {"VUID-vkResetCommandBuffer-commandBuffer-00045"})

    def _fence_that_can_signal(self):
        fences = [fence for fence in self.things[Fence][-5:] if fence.signaled and not fence.dead]
        fence = self.pick([f for f in fences if (f.signaler or finished()).proves() is not None], bool)
        return fence, fence.signaler or finished()

    def wait_for_fence(self):
        fence, signaler = self._fence_that_can_signal()
        self.p.wait_for(fence.handle)
        self.model.observe(signaler.proves())

    def wait_for_any(self):
        candidates = dict([self._fence_that_can_signal() for _ in range(self.choose([2, 3]))])
        self.p.wait_for(*(fence.handle for fence in candidates), all=False)
        self.wait_anys.append(candidates)
        self._conclude(candidates)

    def _conclude(self, candidates):
        self.model.observe(set.intersection(*(signaler.proves() for signaler in candidates.values())))

    def poll_in_vain(self):
        fence, signaler = self._fence_that_can_signal()
        undecided = [candidates for candidates in self.wait_anys if candidates.get(fence) is signaler]
        # No driver would deny a signal that the remaining candidates imply.
        others = ([s for s in candidates.values() if s is not signaler] for candidates in undecided)
        if signaler.done or any(all(signaler in other.proves() for other in each) for each in others):
            return
        self.p.vkGetFenceStatus(self.p.device, fence.handle, result="VK_NOT_READY")
        for candidates in undecided:
            del candidates[fence]
            self._conclude(candidates)

    def wait_for_timeline(self):
        timeline = self.choose(self.timelines)
        value = self.pick(range(1, timeline.highest + 1)[-3:], bool)
        if (proved := timeline.signalers[value - 1].proves()) is not None:
            self.p.wait_until(timeline.handle, value)
            self.model.observe(proved)

    def wait_idle(self):
        queue = self.choose([None, *self.queues])
        sequences = (each for (_, on), each in self.model.sequences.items() if each and queue in (None, on))
        proofs = [sequence[-1].proves() for sequence in sequences]
        if None not in proofs:
            (self.p.vkQueueWaitIdle if queue else self.p.vkDeviceWaitIdle)(queue or self.p.device)
            self.model.observe(set().union(*proofs))

    def steps(self):
        steps = [self.submit] * 7 + [self.create, self.wait_for_fence] * 3 + [self.reset, self.reset_work] * 2
        steps += [self.destroy, self.signal, self.wait_for_timeline, self.wait_idle]
        if not self.portable:
            steps += [self.acquire, self.present] * 4 + [
                self.create_swapchain,
                self.wait_for_any,
                self.poll_in_vain,
            ] * 2
        return steps


def _handles(semaphore):
    return [semaphore.handle] if semaphore else []


def written(programs, portable=False):
    trace = Trace()
    for data in programs:
        SyncWriter(trace, data, portable).write()
    return trace
