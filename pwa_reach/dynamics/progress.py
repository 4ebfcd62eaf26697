"""Showing that a long call is at work, and ending it in time."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

Tick: TypeAlias = Callable[[], object]  # called often; it raises `TimeoutError` once the time is up

_Item = TypeVar("_Item")


def unhurried() -> None:
    """The tick of a call without a time limit."""


def ticking(items: Iterable[_Item], tick: Tick) -> Iterator[_Item]:
    """One item alone never runs out of time."""
    for place, item in enumerate(items):
        if place:
            tick()
        yield item


class Meter:
    """Counts steps of work, whose total grows as more is planned. ``deadline`` is on the clock of `time.time`."""

    def __init__(self, title: str, show: bool | None, deadline: float = math.inf) -> None:
        self.deadline = deadline
        self._bar: Any = None
        if (sys.stderr is not None and sys.stderr.isatty()) if show is None else show:
            from tqdm import tqdm

            self._bar = tqdm(total=0, desc=title, unit="step", leave=False, delay=0 if show else 1)

    def __enter__(self) -> Meter:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def expect(self, steps: int) -> None:
        if self._bar is not None:
            self._bar.total += steps

    def advance(self, steps: int = 1) -> None:
        """Raises `TimeoutError` past the deadline."""
        if self._bar is not None:
            self._bar.update(steps)
        if time.time() > self.deadline:
            raise TimeoutError

    def tick(self) -> None:
        self.advance(0)

    def say(self, words: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(words, refresh=False)
