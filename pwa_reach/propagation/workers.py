"""Sharing out a batch in chunks, to an executor if there is one."""

from __future__ import annotations

import ctypes
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

_TRIM_OPTION, _MMAP_OPTION = -1, -3  # of mallopt
_USUAL_MMAP, _LARGEST_KEPT = 2**17, 2**25  # bytes: the default, and the most that it accepts

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    """Chunks depend on ``size`` alone, never on the executor, so every executor gives the same bits."""

    size: int
    executor: Executor | None = None

    def map(
        self, function: Callable[..., _Result], count: int, arguments: Callable[[slice], tuple[object, ...]], most: int
    ) -> list[_Result]:
        size = max(min(self.size, most), 1)
        jobs = [arguments(slice(start, start + size)) for start in range(0, count, size)]
        if self.executor is None:
            return [function(*job) for job in jobs]
        futures = [self.executor.submit(_on_one_core, os.getpid(), function, *job) for job in jobs]
        try:
            return [_unpacked(future.result()) for future in futures]
        finally:
            for future in futures:
                future.cancel()


def _on_one_core(sender: int, function: Callable[..., object], *arguments: object) -> object:
    """BLAS starts a thread for each core in every process, and then the workers wait for each other's threads."""
    if os.getpid() == sender:
        return function(*arguments)
    with _thread_pools().limit(limits=1), _keeping_memory():
        return pickle.dumps(function(*arguments), pickle.HIGHEST_PROTOCOL)  # Dask would send each small array apart


@contextmanager
def _keeping_memory() -> Iterator[None]:
    """Dask tells glibc to give freed memory back at once. The page faults of each new array then triple the time."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ or platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    glibc.mallopt(_MMAP_OPTION, _LARGEST_KEPT)
    glibc.mallopt(_TRIM_OPTION, 8 * _LARGEST_KEPT)
    try:
        yield
    finally:
        glibc.mallopt(_MMAP_OPTION, _USUAL_MMAP)
        glibc.mallopt(_TRIM_OPTION, int(trim))
        glibc.malloc_trim(0)


def _unpacked(result: Any) -> Any:
    return pickle.loads(result) if isinstance(result, bytes) else result


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
