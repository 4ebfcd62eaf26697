"""Faults in the proofs behind splines."""

MUTATIONS = {
    "the gaps between a spline's pieces are forgotten": (
        "expressions/splines.py",
        "self._enclose(0, t).widen(self.defect)",
        "self._enclose(0, t)",
        "tests/expressions/test_splines.py",
    ),
    "a spline's polynomials are evaluated without rounding": (
        "expressions/splines.py",
        "rounding(sizes.sum(axis=-1), 2 * count + 4)",
        "0.0",
        "tests/expressions/test_splines.py::test_terms_that_cancel_are_enclosed",
    ),
    "a spline counts as smooth at every knot": (
        "expressions/splines.py",
        "self._knots[self._breaks < order]",
        "self._knots[self._breaks < 0]",
        "tests/expressions/test_splines.py",
    ),
    "a flow follows only the mended spline": (
        "propagation/flows/series.py",
        "spline.mending() if spline.defect else None",
        "None",
        "tests/reading/foreign/test_scipy_curves.py::test_a_flow_feels_the_gaps_between_pieces",
    ),
}
