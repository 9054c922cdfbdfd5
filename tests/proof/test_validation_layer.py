"""Generated programs, run for real under the Khronos validation layer, each up to its first error."""

import os
from collections import Counter
from itertools import pairwise

from support import sync_generated
from support.generated import seeds, written
from vktrace.formats.reader import TraceFile
from vktrace.replay import session

PROGRAMS = int(os.environ.get("VKTRACE_TEST_PROGRAMS", "400")) // 10
IN_USE = ("03047", "00922", "00677", "00040", "00041", "00045", "00047", "00049", "00071", "00073", "00091")
UNSEEN_CAUSES = {"secondary-taken", "descriptor-set-updated", "object-destroyed"}
SYNC_IN_USE = ("00064", "01120", "01123", "01137", "03259", "05149")
IN_ONE_REPLAY = 25  # the layer repeats a message only ten times
# Replay leaves out a wait that would hang.
NOT_REPLAYED = ("03238", "00068")

# docs/proof.md gives the specification's reason for each.
EXPLAINED = {"begun when invalid", "stale link", "layer timed out", "in use", "not invalidated", "layer crashed"}


def verdict(data, path):
    """How the layer differs from the model on one program."""
    program = written([data], portable=True)
    with TraceFile(program.save(path)) as trace:
        done = session.replay(trace, session.Options(validate=True, patience=60), lambda _: None, lambda *_: None)
    our_call, ours = min(program.expected.broken.items(), default=(len(program.calls), set()))
    theirs = next((message for message in done.messages if message.is_error), None)
    if theirs and theirs.call < our_call:
        if theirs.id.endswith("00049") and program.expected.causes[theirs.call]:
            return "begun when invalid"
        if theirs.id.endswith("InvalidCommandBuffer-VkCommandBuffer"):
            return "stale link"
        return "layer timed out" if "state-timeout" in theirs.id else f"only the layer: {theirs}"
    if theirs or not (ours or done.failure):
        return "both object" if ours else "both accept"
    if done.failure:
        return "layer crashed"
    if all(id.endswith(IN_USE) for id in ours):
        return "in use"
    return "not invalidated" if program.expected.causes[our_call] & UNSEEN_CAUSES else f"only the model: {ours}"


def test_every_disagreement_is_explained(null_driver, trace, monkeypatch):
    for name, value in null_driver.items():
        monkeypatch.setenv(name, value)
    verdicts = Counter(verdict(data, trace) for data in seeds(PROGRAMS, 0))
    print(verdicts)
    assert set(verdicts) - EXPLAINED == {"both object", "both accept"}
    assert verdicts["both object"] + verdicts["both accept"] > 0.8 * PROGRAMS


def sync_verdict(ours, theirs, last_call):
    """`ours` are the IDs that a program's last call breaks, and `theirs` the layer's errors in all of it."""
    if any(message.call < last_call or not ours for message in theirs):
        is_about_completion = theirs[0].id.endswith(SYNC_IN_USE + IN_USE)
        return "proof not followed" if is_about_completion else f"only the layer: {theirs[0]}"
    if theirs or not ours:
        return "both object" if ours else "both accept"
    if all(id.endswith(NOT_REPLAYED) for id in ours):
        return "not replayed"
    return "in use" if all(id.endswith(SYNC_IN_USE + IN_USE) for id in ours) else f"only the model: {ours}"


def test_every_disagreement_on_fences_and_semaphores_is_explained(null_driver, trace, monkeypatch):
    for name, value in null_driver.items():
        monkeypatch.setenv(name, value)
    verdicts = Counter()
    for seed in range(max(PROGRAMS // IN_ONE_REPLAY, 1)):
        programs = sync_generated.written(seeds(IN_ONE_REPLAY, seed), portable=True)
        with TraceFile(programs.save(trace)) as opened:
            done = session.replay(opened, session.Options(validate=True, patience=60), lambda _: None, lambda *_: None)
        assert not done.failure
        for start, stop in pairwise([*programs.expected.starts, len(programs.calls)]):
            theirs = [message for message in done.messages if message.is_error and start <= message.call < stop]
            verdicts[sync_verdict(programs.expected.broken.get(stop - 1, set()), theirs, stop - 1)] += 1
    print(verdicts)
    assert set(verdicts) - {"not replayed", "in use", "proof not followed"} == {"both object", "both accept"}
    assert verdicts["both object"] + verdicts["both accept"] >= 0.8 * verdicts.total()
