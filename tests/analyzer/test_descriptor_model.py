"""Random programs that reuse the handles of sets and buffers, against a plain model of what descriptors hold."""

import os
import random
from dataclasses import dataclass, field

import pytest

from support.program import Program
from support.shaders import ANY, UNIFORM, compute_pipeline, dispatching, set_layout
from vktrace.analyzer.check import broken_rules
from vktrace.analyzer.engine import arguments
from vktrace.analyzer.engine.moments import call_at
from vktrace.analyzer.engine.walk import walk
from vktrace.analyzer.objects import descriptor_sets
from vktrace.formats.reader import TraceFile

SEEDS = int(os.environ.get("VKTRACE_TEST_DESCRIPTOR_SEEDS", "4"))
PLACES = [(0, 0), (1, 0), (1, 1), (2, 0)]  # the binding and element of each descriptor that the programs touch


@dataclass(eq=False)
class Buffer:
    handle: int
    alive: bool = True


@dataclass(eq=False)
class Set:
    handle: int
    pool: int
    held: list = field(default_factory=lambda: [None] * len(PLACES))
    alive: bool = True


@dataclass(eq=False)
class Submit:
    set: Set
    used: list  # the buffers behind the descriptors that its shader uses
    outdated: bool = False


class Writer:
    def __init__(self, seed):
        self.random, self.p, self.expected = random.Random(seed), Program(), set()
        p = self.p
        self.layouts = [set_layout(p, 1, 2, 1), set_layout(p, 1, 2, 70)]
        self.pools = [p.vkCreateDescriptorPool(p.device, {}) for _ in range(2)]
        self.pipelines = {
            compute_pipeline(p): (),
            compute_pipeline(p, (0, 0)): (0,),
            compute_pipeline(p, (0, 1, 2, ANY), (0, 2)): (1, 2, 3),
        }
        self.sets, self.buffers, self.pending = {}, {}, []

    def expect(self, id, is_broken):
        if is_broken:
            self.expected.add((self.p.last, f"VUID-{id}"))

    def pick(self, objects, carelessly=False):
        is_careless = carelessly and self.random.random() < 0.1
        return self.random.choice([found for found in objects.values() if found.alive or is_careless])

    def free_handle(self, objects, base):
        return self.random.choice([h for h in range(base, base + 6) if h not in objects or not objects[h].alive])

    def allocate(self):
        made = Set(self.free_handle(self.sets, 0x500), self.random.choice(self.pools))
        info = {"descriptorPool": made.pool, "pSetLayouts": [self.random.choice(self.layouts)]}
        self.p.vkAllocateDescriptorSets(self.p.device, info, pDescriptorSets=[made.handle])
        self.sets[made.handle] = made

    def create(self):
        handle = self.p.vkCreateBuffer(self.p.device, {}, pBuffer=self.free_handle(self.buffers, 0x600))
        self.buffers[handle] = Buffer(handle)

    def _updated(self, target):
        users = [submit for submit in self.pending if submit.set is target and not submit.outdated]
        self.expect("vkUpdateDescriptorSets-None-03047", target.alive and users)
        for submit in users:
            submit.outdated = True

    def write(self):
        target, first = self.pick(self.sets, carelessly=True), self.random.choice([0, 0, 1, 2, 3])
        buffers = [self.pick(self.buffers) for _ in range(self.random.randint(1, len(PLACES) - first))]
        place = {"dstSet": target.handle, "dstBinding": PLACES[first][0], "dstArrayElement": PLACES[first][1]}
        write = place | {"descriptorType": UNIFORM, "pBufferInfo": [{"buffer": buffer.handle} for buffer in buffers]}
        self.p.vkUpdateDescriptorSets(self.p.device, pDescriptorWrites=[write])
        target.held[first : first + len(buffers)] = buffers
        self.expect("VkWriteDescriptorSet-dstSet-00320", not target.alive)
        self._updated(target)

    def copy(self):
        source, target = self.pick(self.sets), self.pick(self.sets)
        at = self.random.choice([i for i, held in enumerate(source.held) if held])
        copy = {"srcSet": source.handle, "srcBinding": PLACES[at][0], "srcArrayElement": PLACES[at][1]}
        self.p.vkUpdateDescriptorSets(
            self.p.device, pDescriptorCopies=[copy | {"dstSet": target.handle, "descriptorCount": 1}]
        )
        target.held[0] = source.held[at]
        self._updated(target)

    def dispatch(self):
        bound, pipeline = self.pick(self.sets), self.random.choice(list(self.pipelines))
        buffer, used = dispatching(self.p, pipeline, bound.handle), self.pipelines[pipeline]
        self.expect("vkCmdDispatch-None-08114", not all(bound.held[i] and bound.held[i].alive for i in used))
        self.p.submit(self.p.end(buffer))
        self.pending.append(Submit(bound, [bound.held[i] for i in used]))

    def destroy(self):
        buffer = self.pick(self.buffers)
        self.p.vkDestroyBuffer(self.p.device, buffer.handle)
        buffer.alive = False
        self.expect("vkDestroyBuffer-buffer-00922", any(buffer in submit.used for submit in self.pending))

    def _freed(self, id, sets):
        self.expect(id, any(submit.set in sets for submit in self.pending))
        for freed in sets:
            freed.alive = False

    def free(self):
        freed = self.pick(self.sets, carelessly=True)
        self.p.vkFreeDescriptorSets(self.p.device, freed.pool, pDescriptorSets=[freed.handle])
        self.expect("vkFreeDescriptorSets-pDescriptorSets-00310", not freed.alive)
        self._freed("vkFreeDescriptorSets-pDescriptorSets-00309", [freed] * freed.alive)

    def reset(self):
        pool = self.random.choice(self.pools)
        self.p.vkResetDescriptorPool(self.p.device, pool)
        sets = [found for found in self.sets.values() if found.pool == pool and found.alive]
        self._freed("vkResetDescriptorPool-descriptorPool-00313", sets)

    def idle(self):
        self.p.idle()
        self.pending.clear()

    def run(self, steps):
        weights = {"allocate": 3, "create": 3, "write": 8, "copy": 2, "dispatch": 6, "destroy": 2, "free": 1}
        weights |= {"reset": 0.5, "idle": 2}
        for name in self.random.choices(list(weights), list(weights.values()), k=steps):
            try:
                getattr(self, name)()
            except IndexError:
                continue  # there was nothing to pick
        return self


def reported(window):
    return {
        (call_at(row["at"]), row["id"] if rule.ids else rule.id_for(row["command"]))
        for rule, _, rows in broken_rules(window)
        for row in rows.iter_rows(named=True)
    }


@pytest.mark.parametrize("seed", range(7, 7 + SEEDS))
def test_the_analyzer_agrees_with_the_model(seed, trace, monkeypatch):
    if seed % 2:  # the ways that only large traces take
        monkeypatch.setattr(arguments, "_MANY_ROWS", 1)
        monkeypatch.setattr(descriptor_sets, "_MANY_UPDATES", 0)
    writer = Writer(seed).run(600)
    with TraceFile(writer.p.save(trace, batch_rows=97)) as opened:
        found = set().union(*walk(opened, reported, window_calls=opened.calls // (1 + seed % 4) + 1))
    assert len({id for _, id in writer.expected}) >= 5
    assert sorted(found) == sorted(writer.expected)
