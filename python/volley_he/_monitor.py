"""Runs native work on another thread, while the caller's shows progress and heeds Ctrl-C."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from . import _native
from ._progress import Progress

T = TypeVar("T")

POLL_SECONDS = 0.1
#: How long Ctrl-C waits for the work to tidy up, before it leaves it to end by itself.
PATIENCE_SECONDS = 1.0

logger = logging.getLogger("volley_he")
#: Interrupted work that has not ended yet.
_stopping: list[Future[Any]] = []
_started_in: list[int] = []


class VolleyWarning(UserWarning):
    """What the command would log as a warning, such as an accuracy near chance."""


def watch(work: Callable[[], T], threads: int | None = None, shows: bool | None = None) -> T:
    _start(threads)
    with Progress(shows) as progress:
        _await_stopped(progress)
        future: Future[T] = Future()
        threading.Thread(target=_settle, args=(future, work), name="volley", daemon=True).start()
        try:
            while not wait([future], POLL_SECONDS).done:
                _relay(progress)
        except BaseException:
            _stopping.append(future)
            _native.set_interrupted(True)
            wait([future], PATIENCE_SECONDS)
            raise
        _relay(progress)
        if error := future.exception():
            # The frames of the other thread would only bury the message.
            raise error.with_traceback(None)
        return future.result()


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def _start(threads: int | None) -> None:
    if _started_in and _started_in != [os.getpid()]:
        raise _native.VolleyError(
            "this process was forked after Volley started its threads, and has none of them. "
            'Start it with multiprocessing.get_context("spawn")'
        )
    _started_in[:] = [os.getpid()]
    wanted = int(os.environ.get("VOLLEY_THREADS") or 0) if threads is None else threads
    if threads is not None and not 1 <= threads <= 4096:
        raise ValueError("threads must be from 1 to 4096")
    running = _native.start(wanted)
    if threads not in (None, running):
        _warn(f"keeping the {running} threads of this process's first call, which sets them")


def _await_stopped(progress: Progress) -> None:
    """One flag stops all work, so it stays up until the interrupted work has seen it."""
    if not _stopping:
        return
    while wait(_stopping, POLL_SECONDS).not_done:
        progress.say("waiting for the interrupted call to end its step")
    _stopping.clear()
    _native.set_interrupted(False)
    _native.take_log()
    _native.take_progress()


def _relay(progress: Progress) -> None:
    for entry in _native.take_log():
        level, _, message = entry.partition(" ")
        if level == "INFO":
            logger.info("%s", message)
            progress.say(message)
        else:
            progress.clear_line()
            _warn(message)
    if latest := _native.take_progress():
        progress.count(*latest)


def _warn(message: str) -> None:
    """Blames the line that called the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, VolleyWarning, stacklevel=level)
