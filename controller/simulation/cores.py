"""Run long jobs in parallel on all cores, and report their progress."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeAlias, TypeVar

from controller.errors import CannotDo

T = TypeVar("T")
OnProgress: TypeAlias = Callable[[float], None]
"""A progress callback, which takes the fraction of the work that is done."""

_LOOK_EVERY_S = 0.2
_shares: MutableSequence[float] = []
"""In a worker process: an array shared with the parent, which holds each job's progress."""


def run_in_parallel(
    jobs: Sequence[Callable[[OnProgress], T]], on_progress: OnProgress
) -> Iterator[tuple[int, T]]:
    """Run the jobs in worker processes, and yield (index, result) as each finishes.

    Jobs must be picklable. They start in the order given, so put the longest first. With one core or one job,
    they run in this process. An error in a job, or closing the iterator, ends the others. Raises `CannotDo`
    if a worker is killed. Each job is passed a callback for its own fraction done, and `on_progress` gets the
    mean of those.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(cores, len(jobs)) <= 1:
        for number, job in enumerate(jobs):
            yield number, job(partial(report_overall_progress, on_progress, number, len(jobs)))
        return
    shares: Any = multiprocessing.RawArray("d", len(jobs))
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(cores, len(jobs)), initializer=_init_worker, initargs=(shares,)) as pool:
        running = {pool.submit(_work, number, job): number for number, job in enumerate(jobs)}
        try:
            while running:
                for future in wait(running, _LOOK_EVERY_S, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                on_progress(sum(shares) / len(jobs))
        except BrokenProcessPool:
            raise CannotDo(
                "A simulation was killed, perhaps because memory ran out. Try fewer days."
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others if running else ():
                worker.terminate()


def report_overall_progress(on_progress: OnProgress, done: int, count: int, share: float) -> None:
    """Call `on_progress` with the fraction of `count` jobs that is done.

    `done` jobs are finished, and `share` is the finished fraction of the next one.
    """
    on_progress((done + share) / count)


def _init_worker(shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares
    # The parent gets Ctrl-C too, and ends its workers. If it is killed outright, they end themselves.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(number: int, job: Callable[[OnProgress], T]) -> T:
    result = job(partial(_shares.__setitem__, number))
    _shares[number] = 1.0
    return result
