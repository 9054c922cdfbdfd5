"""Checks one trace or many: in this process, in a pool of processes, or on a Dask cluster."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import polars as pl

from vktrace.analyzer.check import check_trace
from vktrace.analyzer.engine.walk import Progress
from vktrace.analyzer.findings.records import Report
from vktrace.formats.errors import VktraceError
from vktrace.formats.importing import open_any
from vktrace.formats.reader import TraceFile
from vktrace.formats.stacks import own_frames
from vktrace.reports.results import Failure, Outcome
from vktrace.symbols import resolve_symbols

_SUFFIXES = (".arrow", ".gfxr")
_MOST_WORKERS = 61 if sys.platform == "win32" else 1 << 16
_CONNECT_SECONDS = 10


def _lack_of_lines(report: Report) -> list[str]:
    frames = [frame for finding in report.findings for frame in own_frames(finding.stack)]
    if frames and not any(frame.file for frame in frames):
        return ["The stacks have no source lines. Build the program with -g, or give its debug files with --symbols."]
    return []


@dataclass(frozen=True)
class Job:
    name: Path  # as the user gave it
    path: Path  # as any process finds it
    invalidations: bool = False
    timelines: bool = False
    symbols: tuple[Path, ...] = ()

    def run(self, progress: Progress | None = None) -> Report:
        with open_any(self.path, progress, calls_only=True, name=self.name) as trace:
            of_symbols = resolve_symbols(trace, self.symbols)
            report = self._checked(trace, progress)
        report.notes += of_symbols or _lack_of_lines(report)
        return report

    def _checked(self, trace: TraceFile, progress: Progress | None) -> Report:
        if not (self.invalidations or self.timelines):
            return check_trace(trace, progress)
        from vktrace.analyzer.findings.charts import timelines
        from vktrace.analyzer.findings.state_changes import invalidated, with_calls

        events: list[pl.DataFrame] = []
        report = check_trace(trace, progress, watch=(invalidated, events.append) if self.invalidations else None)
        report.events = with_calls(trace, pl.concat(events)) if events else None
        report.timelines = timelines(trace, report.findings, progress) if self.timelines else {}
        return report

    def failure(self, reason: str) -> Failure:
        return Failure(str(self.name), f"cannot check {self.name}: {reason}")


def outcome_of(job: Job, progress: Progress | None = None) -> Outcome:
    try:
        return job.run(progress)
    except VktraceError as error:
        return Failure(str(job.name), str(error))
    except MemoryError:
        return job.failure("there is not enough memory")


def _expanded(path: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    if sys.platform == "win32" and not path.exists():
        return sorted(path.parent.glob(path.name)) or [path]
    return [path]


def traces_in(paths: Iterable[Path]) -> list[Path]:
    """Files as they are given, and the traces at any depth below each folder. Each comes once."""
    found: list[Path] = []
    for path in chain.from_iterable(map(_expanded, paths)):
        below = (
            sorted(p for p in path.rglob("*") if p.suffix.lower() in _SUFFIXES and not p.is_dir())
            if path.is_dir()
            else [path]
        )
        if not below:
            raise VktraceError(f"{path} is a folder with no {' or '.join(_SUFFIXES)} file in it")
        found += below
    return list({path.absolute(): path for path in found}.values())


def _in_pool(jobs: dict[int, Job], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Ends early if a worker dies."""
    from concurrent.futures import ProcessPoolExecutor, as_completed
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        futures = {pool.submit(outcome_of, job): number for number, job in jobs.items()}
        for future in as_completed(futures):
            if not future.exception():
                yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(jobs: Sequence[Job], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome, as they come."""
    workers = min(workers or pl.thread_pool_size(), len(jobs), _MOST_WORKERS)
    if workers == 1:
        yield from enumerate(map(outcome_of, jobs))
        return
    os.environ.setdefault("POLARS_MAX_THREADS", str(max(pl.thread_pool_size() // workers, 1)))
    waiting = dict(enumerate(jobs))
    while waiting:
        for number, outcome in _in_pool(dict(waiting), workers):
            del waiting[number]
            yield number, outcome
        # A worker died and took the pool with it. Its job is among the first that are left, so those run alone.
        for number in list(waiting)[:workers]:
            job = waiting.pop(number)
            yield (
                number,
                dict(_in_pool({number: job}, 1)).get(number) or job.failure("the process that checked it died"),
            )


def on_cluster(jobs: Sequence[Job], address: str) -> Iterator[tuple[int, Outcome]]:
    """The workers must have vktrace, and find the files at the same absolute paths."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise VktraceError("--scheduler needs Dask: install vktrace again with its `dask` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise VktraceError(f"--scheduler: cannot reach a Dask scheduler at {address} ({error})") from None
    with client:
        numbers = {future: number for number, future in enumerate(client.map(outcome_of, jobs, pure=False))}
        for future in as_completed(list(numbers)):
            number = numbers.pop(future)
            try:
                yield number, future.result()
            except KilledWorker:
                yield number, jobs[number].failure("the workers that checked it died")
            except Exception as error:  # the cluster's own, of which there are many kinds
                yield number, jobs[number].failure(f"the cluster failed: {error!r:.200}")
