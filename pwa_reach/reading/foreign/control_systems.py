"""python-control's state-space, nonlinear and interconnected systems."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.errors import InputError, TraceError
from pwa_reach.reading.foreign.wrapping import (
    Model,
    Rebind,
    as_array,
    finite_floats,
    is_a,
    joined,
    recorded,
    unreadable,
)
from pwa_reach.reading.numpy_code.tracers import as_traced_array, find_tracer
from pwa_reach.reading.signatures.withheld import Withheld

_TIME = "it uses the time t, and is given none", "Pass the system itself as f, or call system.dynamics(t, x, u)."
_FEEDTHROUGH = "an output in it uses its input, which h is not given", "Write h as lambda x: system.output(0, x, u)."


def _unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True, eq=False, repr=False)
class ControlSystem(Model):
    """The update function: the next state or its derivative. For a system without states, the output."""

    role: str = "f"
    rebind: Rebind = _unchanged

    package = "control"
    evaluators = ("dynamics", "output", "_rhs", "_out", "_update_params", "_compute_static_io")

    def __call__(self, x: Any, /, *more: Any, time: Any = None, params: Any = None) -> Any:
        """Of ``(x, u)``, or of one vector that holds both. The ``time`` of a step is its number."""
        self.check()
        system, given = self.source, [np.size(as_array(part)) for part in (x, *more)]
        measures = self.role == "h" and system.nstates > 0
        sizes = [size for size in (system.nstates, 0 if measures else system.ninputs) if size]
        if given not in (sizes, [sum(sizes)]):
            raise InputError(
                f"the system has {system.nstates} state(s) and {system.ninputs} input(s), and was given "
                f"{' and '.join(map(str, given))} value(s). Give the states, and inputs= or known_inputs= for the rest."
            )
        values = joined([x, *more])
        states, inputs = values[: system.nstates], values[system.nstates :]
        is_output = measures or not system.nstates
        if time is None:
            time = Withheld(unreadable(system, *_TIME), values)
        elif self.role in ("step", "h") and self.sample_time is not None:
            time = time * self.sample_time
        if find_tracer(values) is not None:
            if measures:
                inputs = np.array([Withheld(unreadable(system, *_FEEDTHROUGH), values)] * system.ninputs, dtype=object)
            return recorded(partial(self._traced, is_output), time, states, inputs, params)
        # The trace has shown that the output does not use the input.
        inputs = np.zeros(system.ninputs) if measures else inputs
        options = {} if not params or is_a(system, "control", "StateSpace") else {"params": params}
        evaluate = system.output if is_output else system.dynamics
        if isinstance(time, Withheld):  # a float too, so that the check sees a test of its type
            evaluate(time, states, inputs, **options)
            time = 0.0
        return np.asarray(evaluate(time, states, inputs, **options), dtype=float)

    def check(self) -> None:
        super().check()
        system = self.source
        if not is_a(system, "control", "NonlinearIOSystem"):
            raise unreadable(system, "it has no states to follow", "Convert it with control.ss first.")
        if system.nstates is None or system.ninputs is None:
            raise unreadable(system, "its sizes are not stated", "Give it states= and inputs=, with 0 for none.")
        if not system.nstates or self.role in ("f", "h"):
            return
        if self.role == "step" and system.isctime(strict=True):
            raise TraceError(
                "the system is in continuous time, so it gives a rate and not the next state. "
                "Pass pwa_reach.flow(system, dt) in its place."
            )
        if self.role == "rate" and system.isdtime(strict=True):
            raise TraceError(
                "the system is in discrete time, so it gives the next state and not a rate. "
                "Pass the system itself as f, without flow."
            )
        if self.role not in ("step", "rate"):
            raise TraceError(
                f"{self.role} must be a function of the state, but this system has states of its own. "
                "Join it to the plant with control.interconnect, or pass a system without states."
            )

    def serving_as(self, role: str) -> Model:
        return replace(self, role=role)

    @property
    def sample_time(self) -> float | None:
        dt = self.source.dt
        return None if not dt or isinstance(dt, bool) else float(dt)

    def measured_names(self) -> tuple[str, ...]:
        system = self.source
        if is_a(system, "control", "StateSpace"):
            is_the_state = np.array_equal(system.C, np.eye(system.nstates)) and not np.any(system.D)
        else:
            is_the_state = system.outfcn is None and not hasattr(system, "syslist")
        return (
            ()
            if is_the_state
            else tuple(name for name in ("y", *system.output_labels) if name not in system.state_labels)
        )

    def users_parts(self) -> list[Any]:
        systems = [self.source, *getattr(self.source, "syslist", ())]
        return [getattr(system, name, None) for system in systems for name in ("params", "updfcn", "outfcn")]

    def coordinate_names(self) -> Sequence[str]:
        system = self.source
        return [*system.state_labels, *([] if self.role == "h" and system.nstates else system.input_labels)]

    def rebound(self, rebind: Rebind) -> Model:
        return replace(self, rebind=rebind)

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        if is_a(self.source, "control", "StateSpace") or not is_a(self.source, "control", "NonlinearIOSystem"):
            return {}  # matrix products are traced as they are
        return {"dynamics": partial(self._traced, False), "output": partial(self._traced, True)}

    def _traced(self, is_output: bool, t: Any, x: Any, u: Any, params: Any = None) -> Any:
        values = self._evaluate(self.source, is_output, t, _vector(x), _vector(u), params or {})
        return _vector([+value for value in values])  # which refuses what was withheld

    def _evaluate(self, system: Any, is_output: bool, t: Any, x: Any, u: Any, overrides: dict[str, Any]) -> Any:
        ControlSystem(system).require_packages_own()
        if is_a(system, "control", "StateSpace"):
            matrices = (system.C, system.D) if is_output else (system.A, system.B)
            return _product(system, np.hstack(matrices), [*x, *u])
        params = system.params | overrides
        if is_a(system, "control", "InterconnectedSystem"):
            return self._interconnected(system, is_output, t, x, u, params)
        if is_output and system.outfcn is None:
            return x[: system.noutputs]
        function = self.rebind(system.outfcn if is_output else system.updfcn)
        return _vector(function(t, x, u, self.rebind(params)))

    def _interconnected(self, system: Any, is_output: bool, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        """Each round carries the signals through one more part. A loop that never settles fails on floats."""
        parts = system.syslist
        states = _split(x, [part.nstates for part in parts])

        def of_parts(outputs: bool, signals: Any) -> list[Any]:
            each = zip(parts, states, _split(signals, [part.ninputs for part in parts]))
            found = (
                self._evaluate(part, outputs, t, own, given, params)
                for part, own, given in each
                if outputs or part.nstates
            )
            return [value for values in found for value in values]

        signals = _product(system, system.input_map, list(u))
        wiring = np.hstack([system.connect_map, system.input_map])
        for _ in parts:
            signals = _product(system, wiring, [*of_parts(True, signals), *u])
        if is_output:
            return _product(system, system.output_map, [*of_parts(True, signals), *signals])
        return _vector(of_parts(False, signals))


def _vector(values: Any) -> Any:
    return as_traced_array(values).reshape(-1)


def _split(values: Any, sizes: list[int]) -> list[Any]:
    return [values[start:stop] for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def _product(system: Any, matrix: Any, values: list[Any]) -> Any:
    return _vector([_combination(row, values) for row in finite_floats(matrix, system, "matrices").tolist()])


def _combination(weights: list[float], values: list[Any]) -> Any:
    """A sum with a withheld term is withheld too: it may yet go unused."""
    pairs = [(weight, value) for weight, value in zip(weights, values) if weight]
    withheld = [value for _, value in pairs if isinstance(value, Withheld)]
    return withheld[0] if withheld else sum((value * weight for weight, value in pairs), np.float64(0.0))
