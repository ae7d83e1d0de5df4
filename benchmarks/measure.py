"""Timing and memory helpers that the benchmarks share.

Times are processor time with BLAS on one thread, so they hold on a busy machine.
"""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


def use_one_thread() -> None:
    """Start the script again if need be, because BLAS reads its thread count only when it is loaded."""
    if any(os.environ.get(name) != "1" for name in THREAD_VARIABLES):
        os.execve(sys.executable, sys.orig_argv, os.environ | dict.fromkeys(THREAD_VARIABLES, "1"))


def timed(work: Callable[[], Result], repeats: int = 5) -> tuple[float, Result]:
    """The least processor time, in seconds, over the repeats, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def alternating(contenders: list[tuple[Callable[[], object], int]], rounds: int) -> list[list[float]]:
    """Round × contender: the mean processor time of so many calls. Taking turns shares out a machine's slow spells."""

    def mean_seconds(work: Callable[[], object], calls: int) -> float:
        start = time.process_time()
        for _ in range(calls):
            work()
        return (time.process_time() - start) / calls

    return [[mean_seconds(*contender) for contender in contenders] for _ in range(rounds)]


def in_child(work: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    """The peak memory, in GB of 10⁹ bytes, of a new process that runs a top-level function, and its result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    result = work(*arguments)
    return peak_gb(resource.getrusage(resource.RUSAGE_SELF)), result


def peak_gb(usage: resource.struct_rusage) -> float:
    # macOS counts bytes, and Linux kibibytes.
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def report(label: str, measured: str, target: str, met: bool) -> bool:
    """Print one line of a benchmark's verdict, and hand the verdict back."""
    print(f"{label:<52}{measured:>12}   target {target:<10} {'met' if met else 'MISSED'}", flush=True)
    return met
