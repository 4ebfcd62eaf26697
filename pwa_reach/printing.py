"""Tables as plain text and as HTML, for results that print themselves."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape

_MOST_RANGES = 8  # of a box, on one line
_MOST_ROWS = 60  # about a screen; a longer table shows its two ends


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *self._shown_rows()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self.title, *(lines if self.rows else []), *self.notes])

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

        body = "".join(line(row, "td") for row in self._shown_rows())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return (
            f"<table><caption>{escape(self.title)}</caption>"
            f"<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>{notes}"
        )

    def _shown_rows(self) -> Sequence[Sequence[str]]:
        if len(self.rows) <= _MOST_ROWS:
            return self.rows
        half = _MOST_ROWS // 2
        return [*self.rows[:half], ["..."] * len(self.header), *self.rows[-half:]]


def format_range(lower: float, upper: float) -> str:
    """Rounded outward, since people quote what is printed."""
    return f"[{_rounded(lower, 6, ROUND_FLOOR)}, {_rounded(upper, 6, ROUND_CEILING)}]"


def format_box(lower: Iterable[float], upper: Iterable[float]) -> str:
    ends = list(zip(lower, upper))
    shown = [format_range(low + 0.0, high + 0.0) for low, high in ends[:_MOST_RANGES]]
    return " x ".join(shown + ["..."] * (len(ends) > _MOST_RANGES))


def format_bound(bound: float) -> str:
    return _rounded(bound, 4, ROUND_CEILING)


def _rounded(value: float, digits: int, direction: str) -> str:
    # Going through repr keeps 0.1 as 0.1, which reads back as the same float.
    decimal = Context(prec=digits, rounding=direction).create_decimal(repr(float(value)))
    return f"{float(decimal):.{digits}g}"
