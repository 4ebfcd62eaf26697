"""A table, saved or printed, is enough to rebuild the approximation."""

import csv
import itertools
import re

import numpy as np
import pytest

import pwa_reach as pr


def rebuilt(rows, point):
    """The value by the rows of one case, or None if it is not taken there."""
    known = dict(point)
    for name, group in itertools.groupby(rows, lambda row: row["node"]):
        table = list(group)
        if name:
            argument = eval(table[0]["definition"].partition("breakpoints are values of ")[2], {}, known)
            known[name] = np.interp(argument, *([float(row[key]) for row in table] for key in ("breakpoint", "value")))
    equations, _, condition = rows[-1]["definition"].partition("; taken where ")
    return eval(equations.split(";")[0].partition(" = ")[2], {}, known) if eval(condition or "1", {}, known) else None


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("100 + 2*x + 3*sin(x)", {"x": (0, 6)}),
        ("2*x + 1", {"x": (0, 6)}),
        ("sin(x + y)*exp(y)", {"x": (0, 2), "y": (-1, 1)}),
        ("where(x + y < 1, sin(x), 2 + y^2) + sign(x - 1)", {"x": (0, 2), "y": (-1, 1)}),
    ],
)
def test_the_file_alone_rebuilds_the_fit(text, domain, tmp_path):
    approx = pr.approximate(text, domain, tol=0.1)
    pr.save(approx, tmp_path / "fit.csv")
    with (tmp_path / "fit.csv").open() as stream:
        cases = [list(rows) for _, rows in itertools.groupby(csv.DictReader(stream), lambda row: row.get("case"))]
    for point in np.random.default_rng(0).uniform(*np.transpose(approx.domain), (20, len(domain))):
        values = [rebuilt(rows, zip(domain, point)) for rows in cases]
        assert [value for value in values if value is not None] == pytest.approx(approx(point[None]), abs=1e-12)


@pytest.mark.parametrize("extra", [{}, {"method": "bisection"}, {"side": "above", "through": [1, 0]}])
def test_every_printed_name_is_defined(extra):
    approx = pr.approximate("sin(x + y)*exp(y)", {"x": (0, 2), "y": (-1, 1)}, tol=0.1, **extra)
    text = str(approx)
    assert set(re.findall(r"\bw\d+", text)) == {*approx.nodes, *re.findall(r"^\W*(w\d+) = ", text, re.MULTILINE)}
