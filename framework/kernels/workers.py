"""Threads: the parts of one large fit, and whole fits that run as replicates."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event
from typing import TypeVar

from npmle.framework.errors import InputError
from npmle.framework.kernels.jit import as_one_call
from npmle.framework.printing.progress import Progress

Part = TypeVar("Part")
Answer = TypeVar("Answer")

_OUR_SETTING = "NPMLE_THREADS"
_SETTINGS = (_OUR_SETTING, "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")  # the first that is set counts
_WORTH_THREADS = 1_500_000  # elementary steps; starting a thread costs a tenth as much
_PARTS_OF_A_THREAD = 8  # between two reports of progress
_replicate: ContextVar[Event | None] = ContextVar("replicate", default=None)
"""Within a replicate, the event that is set once its answer is not wanted."""


def allowed_threads() -> int:
    """One for each core that the process may use, unless the environment says otherwise."""
    for name in _SETTINGS:
        setting = os.environ.get(name, "").strip()
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
        if setting and name == _OUR_SETTING:
            raise InputError(f"{name} must be a whole number above zero, not {setting!r}")

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def each_of(task: Callable[[Part], Answer], parts: Iterable[Part], work: float) -> list[Answer]:
    """The answers in order. How work is split never depends on the threads, so neither do sums."""
    if work < _WORTH_THREADS:
        return [task(part) for part in parts]
    with as_one_call(int(work)):
        threads = allowed_threads() if _replicate.get() is None else 1
        if threads == 1:
            return [task(part) for part in parts]
        return _in_threads(task, parts, threads)


def each_with_progress(
    task: Callable[[slice], Answer],
    count: int,
    width: int,
    work_of_one: float,
    label: str,
    progress: bool | None,
) -> list[Answer]:
    """`each_of` on slices of `count` things, `width` at a time, under a bar that counts them."""
    parts = [slice(start, min(start + width, count)) for start in range(0, count, width)]
    at_once = _PARTS_OF_A_THREAD * allowed_threads()
    answers: list[Answer] = []
    with Progress(progress, label, count) as bar:
        for first in range(0, len(parts), at_once):
            chosen = parts[first : first + at_once]
            answers += each_of(task, chosen, work_of_one * (chosen[-1].stop - chosen[0].start))
            bar.show(chosen[-1].stop)
    return answers


def _in_threads(
    task: Callable[[Part], Answer], parts: Iterable[Part], threads: int
) -> list[Answer]:
    context = copy_context()  # which has numpy's error settings too

    def run(part: Part) -> Answer:
        return context.copy().run(task, part)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(run, parts))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def as_replicate(abandoned: Event | None) -> Iterator[None]:
    """Fits in this block start no threads. Ctrl-C does not reach them, so they watch an event."""
    token = _replicate.set(abandoned or Event())
    try:
        yield
    finally:
        _replicate.reset(token)


def check_still_wanted() -> None:
    """End a replicate that has been abandoned."""
    abandoned = _replicate.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError
