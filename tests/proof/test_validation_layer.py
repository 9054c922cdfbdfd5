"""Generated programs, run for real under the Khronos validation layer, each up to its first error."""

import os
from collections import Counter

from support.generated import seeds, written
from vktrace.formats.reader import TraceFile
from vktrace.replay import session

PROGRAMS = int(os.environ.get("VKTRACE_TEST_PROGRAMS", "400")) // 10
IN_USE = ("03047", "00922", "00677", "00040", "00041", "00045", "00047", "00049", "00071", "00073", "00091")
UNSEEN_CAUSES = {"secondary-taken", "descriptor-set-updated", "object-destroyed"}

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
