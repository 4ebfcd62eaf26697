"""The queries put to a loaded file."""

import numpy as np

import pwa_reach as pr


def answers(loaded):
    """By query: a list of numbers, or text."""
    if isinstance(loaded, pr.Approximation):
        points = np.linspace(*np.transpose(loaded.domain), 4)
        numbers = {"values": loaded(points), "bounds": loaded.bounds(points), "error": loaded.error_bound}
        return {"table": repr(loaded), **_flat(numbers), **answers(loaded.graph())}
    if isinstance(loaded, pr.Run):
        lower, upper = loaded.bounding_boxes()
        verdict = loaded.check_safety(top_of(loaded)).status  # only a file that kept its system can give a witness
        return {"verdict": verdict, **_flat({"boxes": (lower, upper)}), **answers(loaded[-1])}
    random = np.random.RandomState(0)  # its stream never changes
    if isinstance(loaded, pr.Polytope) and len(loaded.h) == 1:  # the release had no box for a half-space
        return _flat({"contains": loaded.contains(random.normal(size=(12, loaded.dim)))})
    lower, upper = np.array(loaded.bounding_box())
    numbers = {
        "box": (lower, upper),
        "contains": loaded.contains(lower + (upper - lower) * random.uniform(-0.1, 1.1, (12, loaded.dim))),
        "supports": loaded.support(random.normal(size=(3, loaded.dim))),
        "empty": loaded.is_empty(),
    }
    return {"assumptions": " ".join(loaded.assumptions), **_flat(numbers)}


def later_answers(loaded):
    """With those that f2a5217 added."""
    if isinstance(loaded, pr.Approximation):
        added = {"inputs": " ".join(loaded.input_names), **_flat({"off jumps": loaded.error_bound_off_jumps})}
    elif isinstance(loaded, pr.Run):
        between = [states.bounding_box() for states in loaded.between or ()]
        added = {"names": repr(loaded[-1].names), **_flat({"times": loaded.times, "between": between})}
    else:
        added = {"names": repr(loaded.names), "class": type(loaded).__name__}
        if not np.isfinite(loaded.bounding_box()).all():
            points = 2 * np.random.RandomState(0).normal(size=(24, loaded.dim))
            return {
                **added,
                "box": str(np.round(loaded.bounding_box(), 6).tolist()),
                **_flat({"contains": loaded.contains(points)}),
            }
    return {**answers(loaded), **added}


def top_of(run):
    """The states whose first coordinate is in the top 30% of the last set, or above."""
    lower, upper = run[-1].bounding_box()
    return [(0.3 * lower[0] + 0.7 * upper[0], np.inf)] + [(-np.inf, np.inf)] * (run.dim - 1)


def _flat(numbers):
    return {query: np.array(values, dtype=float).ravel().tolist() for query, values in numbers.items()}
