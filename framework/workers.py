"""Fits that run in worker threads, which Ctrl-C does not reach."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


@contextmanager
def abandon_on(event: Event | None) -> Iterator[None]:
    """Fits within this block end at their next iteration once the event is set."""
    token = _abandoned.set(event)
    try:
        yield
    finally:
        _abandoned.reset(token)


def check_still_wanted() -> None:
    if (event := _abandoned.get()) is not None and event.is_set():
        raise CancelledError
