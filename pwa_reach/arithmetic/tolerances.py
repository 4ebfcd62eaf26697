"""Thresholds that several modules share. One that a single module needs is named at the top of that module."""

# Added to a size before dividing by it, where the quotient only steers. It is a normal float, far below any data.
NONZERO = 1e-300
# Sizes below this count as zero when scaling: their reciprocals, times an ordinary number, would overflow.
UNSCALABLE = 1e-280
# The least width that a cell is scaled by. Its square, and its reciprocal's, are still normal floats.
LEAST_WIDTH = 1e-140
# Stands in for an infinite weight in a search. Sums and squares of a few stay finite.
HUGE = 1e100
