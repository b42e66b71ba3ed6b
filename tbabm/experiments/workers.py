"""Run independent tasks in this process or on all cores."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import TypeVar

import loky
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from tbabm.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

#: Loky starts fresh interpreters, as `spawn` does, but needs no `__main__` guard in a script.
START_METHOD = "loky"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def count_jobs(jobs: int | None, tasks: int) -> int:
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number of at least 1.")
    return max(1, min(jobs or loky.cpu_count(), tasks))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _drain(
    submit: Callable[[T], "Future[R]"], tasks: Iterable[T], ahead: int
) -> Iterator[tuple[T, R]]:
    """Keep only `ahead` tasks in flight, so that memory does not grow with their number."""
    waiting = iter(tasks)
    running: dict[Future[R], T] = {}
    while True:
        for task in islice(waiting, ahead - len(running)):
            running[submit(task)] = task
        if not running:
            return
        done = wait(running, return_when=FIRST_COMPLETED).done
        # Results first: a failure beside them must not lose them.
        for future in sorted(done, key=lambda future: future.exception() is not None):
            yield running.pop(future), future.result()


def execute(work: Callable[[T], R], tasks: Iterable[T], jobs: int) -> Iterator[tuple[T, R]]:
    """Each task with its result, in the order in which they finish."""
    if jobs == 1:
        yield from ((task, work(task)) for task in tasks)
        return
    pool = loky.ProcessPoolExecutor(
        jobs,
        context=loky.backend.get_context(START_METHOD),
        initializer=_serve,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )
    try:
        yield from _drain(lambda task: pool.submit(work, task), tasks, 2 * jobs)
    except loky.BrokenProcessPool:
        raise InputError(
            "A worker process was killed, most likely for want of memory. "
            "Lower --jobs or --population."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """A bar on standard error. Call what this yields once for each step."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not show) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
