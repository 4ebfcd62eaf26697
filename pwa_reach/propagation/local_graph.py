"""A graph set fitted anew on a batch of convex cells: one affine piece and one band per cell.

Each node gets a secant on the range that its argument has on the cell, and a proved band. The bands travel
through the later nodes as symbols in [-1, 1] (affine arithmetic), so shared ones can cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import HUGE, NONZERO
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.secant_band import secant_band
from pwa_reach.solvers.polyhedra import dot_range

MOST_SYMBOLS = 200  # later nodes add their bands to a plain interval


@dataclass(frozen=True)
class LocalGraph:
    """On cell ``i``, ``f(z)`` lies in ``linear[i] @ z + offset[i] + bands[i] @ [-1, 1]^s``, and in ``range[i]``.

    That holds wherever ``f`` is defined; ``doubt`` names a slot that may be undefined on the cell, or is -1.
    The last two fields say where a cut would shrink each band: across ``normals``, at ``kinks`` if not NaN.
    """

    linear: Array  # (cells, outputs, inputs)
    offset: Interval  # (cells, outputs); the whole line where nothing is known
    bands: Array  # (cells, outputs, symbols)
    range: Interval  # (cells, outputs); reversed where f is nowhere defined
    doubt: Array  # (cells,)
    normals: Array  # (cells, symbols, inputs)
    kinks: Array  # (cells, symbols)

    @staticmethod
    def join(parts: Sequence[LocalGraph]) -> LocalGraph:
        if len(parts) == 1:
            return parts[0]
        columns: list[list[Any]] = [[getattr(part, field.name) for part in parts] for field in fields(LocalGraph)]
        joined: list[Any] = [
            Interval.join(items) if isinstance(items[0], Interval) else np.concatenate(items) for items in columns
        ]
        return LocalGraph(*joined)

    def __getitem__(self, index: Any) -> LocalGraph:
        return LocalGraph(*(getattr(self, field.name)[index] for field in fields(self)))

    @property
    def thickness(self) -> Array:
        """(cells, outputs): a bound on what the bands add."""
        return np.asarray(inflate(np.abs(self.bands).sum(-1), self.bands.shape[2] + 1))

    @property
    def known(self) -> Array:
        return np.asarray(self.offset.finite.all(axis=1))


@dataclass
class _Forms:
    """``constant + terms @ (z - centre, symbols)``, give or take ``rest``. The first axis is the slot."""

    constant: Array
    terms: Array
    rest: Array
    range: Interval


def fit_locally(circuit: Circuit, box: Interval, extents: Callable[[Array], Interval], scale: Array) -> LocalGraph:
    """``box`` (cells, inputs) holds the cells, and ``extents(directions)`` bounds linear functions on them.

    ``scale`` gives each input's typical width; it only decides which factor of a product to cut across.
    """
    return _Fitter(circuit, box, extents, scale).run()


class _Fitter:
    def __init__(self, circuit: Circuit, box: Interval, extents: Callable[[Array], Interval], scale: Array) -> None:
        self.circuit, self.extents, self.scale = circuit, extents, scale
        count, self.n = box.lo.shape
        self.symbols = min(circuit.n_slots - self.n, MOST_SYMBOLS)
        self.centre, radius = box.mid_radius()
        self.weights = np.hstack([radius, np.ones((count, self.symbols))])
        constant, rest, lower, upper = np.zeros((4, circuit.n_slots, count))
        terms = np.zeros((circuit.n_slots, count, self.n + self.symbols))
        self.forms = _Forms(constant, terms, rest, Interval(lower, upper))
        constant[: self.n], self.forms.range[: self.n] = self.centre.T, box.T
        terms[np.arange(self.n), :, np.arange(self.n)] = 1.0
        self.underflow = underflow(self.weights)
        self.sizes = np.zeros((circuit.n_slots, count))  # of each form, for bounding rounding
        self.sizes[: self.n] = (np.abs(self.centre) + radius).T
        self.doubt, self.unknown, self.nowhere = np.full(count, -1), np.zeros(count, bool), np.zeros(count, bool)
        self.normals, self.kinks = np.zeros((self.symbols, count, self.n)), np.full((self.symbols, count), np.nan)

    def run(self) -> LocalGraph:
        for stage in self.circuit.stages:
            arguments = [self._ranged(self._affine(form)) for form in stage.arguments]
            if stage.primitive is None:
                self._product(stage.slots, *arguments)
            else:
                self._unary(stage.slots, stage.primitive, arguments[0])
        outputs = self._affine(self.circuit.outputs)
        terms = outputs.terms.transpose(1, 0, 2)
        linear, bands = terms[..., : self.n], terms[..., self.n :]
        offset = Interval.around(outputs.constant, outputs.rest).T - dot_range(linear, Interval(self.centre))
        spread = (np.abs(terms) @ self.weights[..., None])[..., 0]
        span = outputs.range.T.meet(
            Interval.around(outputs.constant.T, inflate(spread + outputs.rest.T, terms.shape[2] + 1))
        )
        known = (
            ~self.unknown[:, None]
            & (span.magnitude <= MAX_MAGNITUDE).all(axis=1, keepdims=True)
            & (spread <= MAX_MAGNITUDE).all(axis=1, keepdims=True)
        )
        span = span.where(known, WHOLE_LINE).where(~self.nowhere[:, None], Interval(np.inf, -np.inf))
        linear, bands = np.where(known[..., None], linear, 0.0), np.where(known[..., None], bands, 0.0)
        return LocalGraph(
            linear,
            offset.where(known, WHOLE_LINE),
            bands,
            span,
            self.doubt,
            self.normals.transpose(1, 0, 2),
            self.kinks.T,
        )

    def _affine(self, form: AffineMap) -> _Forms:
        forms, columns = self.forms, form.columns
        rest = form.magnitudes @ forms.rest[columns] + form.error @ self.sizes[columns] + form.offset_error[:, None]
        rest += self.underflow * ~form.copies[:, None]
        shape = forms.terms.shape[1:]
        terms = (form.matrix @ forms.terms[columns].reshape(len(columns), shape[0] * shape[1])).reshape(-1, *shape)
        return _Forms(
            form(forms.constant),
            terms,
            inflate(rest, 2 * len(columns) + self.weights.shape[1]),
            form.enclose(forms.range),
        )

    def _ranged(self, forms: _Forms) -> _Forms:
        """With the range cut to what the cell itself allows, and not only its box."""
        if (np.count_nonzero(forms.terms, axis=2) > 1).any():
            span = forms.range.meet(self._span(forms.terms, forms.rest) + forms.constant)
            forms.range = span.where(span.lo <= span.hi, forms.range)  # an empty cell may keep any range
        return forms

    def _unary(self, slots: Array, primitive: Primitive, argument: _Forms) -> None:
        self.unknown |= ~argument.range.finite.all(axis=0)
        t = argument.range.where(argument.range.finite, Interval(0.0))
        if self.circuit.domains is None:
            doubtful = ~primitive.defined(t)
            self.doubt = np.where((self.doubt < 0) & doubtful.any(axis=0), slots[doubtful.argmax(axis=0)], self.doubt)
            # A declared function goes on beyond its stated domain, and so may the power that a log came from.
            # A function with branches has a value wherever the undefined one is not taken.
            if primitive.assumption or primitive.name == "log" or self.circuit.branches:
                self.unknown |= doubtful.any(axis=0)
            outside = (t.lo > primitive.limits[1]) | (t.hi < primitive.limits[0])
            self.nowhere |= outside.any(axis=0) & ~self.unknown
            t = t.clip(*primitive.limits)
        else:
            t = t.clip(self.circuit.domains.lo[slots, None], self.circuit.domains.hi[slots, None])
        slope, residual, value, kink = secant_band(primitive, t)
        kinks = kink - argument.constant + (argument.terms[..., : self.n] * self.centre).sum(-1)
        offset = residual + (Interval(argument.constant) - t.mid) * slope
        self._store(slots, offset, [(slope, argument)], value, argument.terms[..., : self.n], kinks)

    def _product(self, slots: Array, left: _Forms, right: _Forms) -> None:
        """``ab = a0 b0 + b0 (a - a0) + a0 (b - b0) + (a - a0)(b - b0)``, and the last term is the band."""
        (a, a_radius), (b, b_radius) = left.range.mid_radius(), right.range.mid_radius()
        offset = Interval(a) * b + (Interval(left.constant) - a) * b + (Interval(right.constant) - b) * a
        normals = [side.terms[..., : self.n] for side in (left, right)]
        shares = [
            radius / (np.abs(normal) @ self.scale + NONZERO) * normal.any(axis=2)
            for radius, normal in zip((a_radius, b_radius), normals)
        ]
        normal = np.where((shares[0] >= shares[1])[..., None], *normals)
        offset = offset + self._cross_term(left, right, (a, b), (a_radius, b_radius))
        self._store(slots, offset, [(b, left), (a, right)], left.range * right.range, normal, np.full(a.shape, np.nan))

    def _cross_term(self, left: _Forms, right: _Forms, centres: Sequence[Array], radii: Sequence[Array]) -> Interval:
        """With ``p`` and ``q`` the factors scaled to [-1, 1], ``4 p q = (p + q)^2 - (p - q)^2``.

        On a thin cell the factors move together, so one of the squares is small and the band is half as wide.
        """
        most = inflate(radii[0] * radii[1], 1)
        scales = [1 / np.maximum(radius, 1 / HUGE) for radius in radii]
        sides = [
            (scale, side, (Interval(side.constant) - centre) * scale)
            for scale, side, centre in zip(scales, (left, right), centres)
        ]
        p, q = (scale[..., None] * side.terms for scale, side, _ in sides)
        rest = sum(scale * side.rest for scale, side, _ in sides) + self.underflow
        rest = inflate(rest + rounding(((np.abs(p) + np.abs(q)) * self.weights).sum(-1), 2), 4)
        shifts = Interval.join([sides[0][2] + sides[1][2], sides[0][2] - sides[1][2]])
        both = self._span(np.concatenate([p + q, p - q]), np.concatenate([rest, rest])) + shifts
        sizes = (both.square() / (4 * Interval(np.concatenate([scales[0]] * 2)) * np.concatenate([scales[1]] * 2))).hi
        return Interval(-np.fmin(sizes[len(most) :], most), np.fmin(sizes[: len(most)], most))

    def _span(self, terms: Array, rest: Array) -> Interval:
        """The range of forms without their constants, over the cells themselves."""
        linear = terms[..., : self.n].transpose(1, 0, 2)
        moved = self.extents(linear) - dot_range(linear, Interval(self.centre))
        moved = moved.where(moved.lo <= moved.hi, WHOLE_LINE)
        return moved.T.widen(inflate(np.abs(terms[..., self.n :]).sum(-1) + rest, self.symbols + 1))

    def _store(
        self,
        slots: Array,
        offset: Interval,
        parts: list[tuple[Array, _Forms]],
        span: Interval,
        normals: Array,
        kinks: Array,
    ) -> None:
        """Save ``offset + sum(slope * (argument - its constant))``; the width of ``offset`` is the new symbol."""
        terms = sum(
            (slope[..., None] * form.terms for slope, form in parts[1:]), parts[0][0][..., None] * parts[0][1].terms
        )
        size = sum(np.abs(slope) * (np.abs(form.terms) * self.weights).sum(-1) for slope, form in parts)
        rest = inflate(sum(np.abs(slope) * form.rest for slope, form in parts) + rounding(size, 2) + self.underflow, 5)
        constant, band = offset.mid_radius()
        size = np.abs(constant) + size + band + rest
        lost = ~((size <= MAX_MAGNITUDE) & (span.magnitude <= MAX_MAGNITUDE))
        self.unknown |= lost.any(axis=0)
        symbol = slots - self.n
        named = symbol < self.symbols
        terms[np.flatnonzero(named), :, self.n + symbol[named]] = band[named]
        rest[~named] = inflate(rest[~named] + band[~named], 1)
        self.normals[symbol[named]], self.kinks[symbol[named]] = normals[named], kinks[named]
        forms = self.forms
        forms.constant[slots], forms.rest[slots], self.sizes[slots] = np.where(lost, 0.0, [constant, rest, size])
        forms.terms[slots], forms.range[slots] = np.where(lost[..., None], 0.0, terms), span.where(~lost, Interval(0.0))
