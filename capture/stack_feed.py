"""Takes the stacks from the collector to the trace's table, and has their symbols read while the program runs."""

import json
import os
import subprocess
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from vktrace.capture.channel import Channel
from vktrace.capture.symbol_reader import COMMAND, Answer, Question
from vktrace.formats.stack_table import StackTable, site_of
from vktrace.formats.stacks import file_name

_MOST_HELD = 128  # files that are kept open; a program that reloads its code may go through thousands
_QUIET_SECONDS = 3.0  # how long the symbols may take at the end before the user is told of it
_LOOK_SECONDS = 0.1


class _Module(NamedTuple):
    path: str
    build_id: str | None
    held_at: str

    @property
    def name(self) -> str:
        return os.fsencode(file_name(self.path)).decode(errors="replace")


class StackFeed:
    """`collect` belongs to the channel's thread, and `fill` to the one that writes the trace."""

    def __init__(self, channel: Channel, pid: int, warn: Callable[[str], None]) -> None:
        self._channel, self._pid, self._warn = channel, pid, warn
        self._modules: list[_Module] = []
        self._held: deque[int] = deque()
        self._site_count = self._stack_count = 0
        self._changes: deque[Callable[[StackTable], object]] = deque()
        self._asking = ThreadPoolExecutor(1)
        self._unanswered: deque[tuple[str, Future[None]]] = deque()
        self._reader: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()
        self._has_ended = False

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    def fill(self, table: StackTable) -> None:
        while self._changes:
            self._changes.popleft()(table)

    def _hold(self, path: str) -> str:
        """A path that goes on leading to the file. In a container, the program sees other files than we do."""
        for place in (f"/proc/{self._pid}/root{path}", path):
            with suppress(OSError):
                self._held.append(os.open(place, os.O_RDONLY | os.O_NONBLOCK))
                if len(self._held) > _MOST_HELD:
                    os.close(self._held.popleft())
                return f"/proc/{os.getpid()}/fd/{self._held[-1]}"
        return path

    def collect(self) -> None:
        """Takes in the stacks of all calls that the channel has collected."""
        while found := self._channel.module(len(self._modules)):
            self._modules.append(_Module(*found, self._hold(found[0])))
        wanted: dict[int, dict[int, int]] = defaultdict(dict)
        for number, offset in self._channel.sites(self._site_count):
            module = self._modules[number] if number < len(self._modules) else None  # the program has overwritten it
            site = site_of(module.name, hex(offset), module.build_id) if module else site_of(None, None, None)
            self._changes.append(partial(StackTable.add_site, site=site))
            if module:
                wanted[number][self._site_count] = offset
            self._site_count += 1
        for sites in self._channel.stacks(self._stack_count):
            self._changes.append(partial(StackTable.add_stack, sites=sites))
            self._stack_count += 1
        for number, offsets in wanted.items():
            self._unanswered.append((self._modules[number].name, self._asking.submit(self._resolve, number, offsets)))
        while self._unanswered and self._unanswered[0][1].done():
            self._unanswered.popleft()

    def _ask(self, question: Question) -> Answer:
        with self._starting:
            if self._has_ended:
                return Answer([], [])
            pipe = subprocess.PIPE
            self._reader = self._reader or subprocess.Popen(COMMAND, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        assert self._reader.stdin and self._reader.stdout
        self._reader.stdin.write(json.dumps(question).encode() + b"\n")
        self._reader.stdin.flush()
        return Answer(*json.loads(self._reader.stdout.readline()))

    def _resolve(self, number: int, offsets: dict[int, int]) -> None:
        module = self._modules[number]
        try:
            answer = self._ask(Question(number, module.path, module.held_at, module.build_id, list(offsets.values())))
        except (OSError, ValueError):
            answer = Answer([], [] if self._has_ended else [f"the reader of symbols ended while reading {module.name}"])
        self._has_ended |= not answer.sources
        for problem in answer.problems:
            self._warn(f"{problem}; `--symbols DIR` can give the stacks their names later")
        for site, sources in zip(offsets, answer.sources, strict=False):
            if sources:
                self._changes.append(partial(StackTable.describe_site, number=site, sources=sources))

    def await_symbols(self, stop: threading.Event) -> None:
        """Once `stop` is set, only a short wait is left."""
        slow_from, has_told = time.monotonic() + _QUIET_SECONDS, False
        for name, answer in self._unanswered:
            while wait([answer], _LOOK_SECONDS).not_done:
                if time.monotonic() < slow_from:
                    continue
                if stop.is_set():
                    self._warn(f"the symbols of {name} were not read; `--symbols DIR` can do that later")
                    return
                if not has_told:
                    self._warn(f"reading the symbols of {name} (Ctrl-C stops)")
                has_told = True

    def close(self) -> None:
        with self._starting:
            self._has_ended = True
        if self._reader and self._reader.stdin:
            with suppress(OSError):
                self._reader.stdin.close()
        self._asking.shutdown(cancel_futures=True)
        if self._reader and self._reader.stdout:
            self._reader.stdout.close()
            self._reader.wait()
        while self._held:
            os.close(self._held.pop())
