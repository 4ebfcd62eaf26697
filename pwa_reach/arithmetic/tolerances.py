"""Thresholds that several modules share. One that a single module needs is named at the top of that module."""

# Added to a size before dividing by it, where the quotient only steers. It is a normal float, far below any data.
NONZERO = 1e-300
# Sizes below this count as zero when scaling: their reciprocals, times an ordinary number, would overflow.
UNSCALABLE = 1e-280
# The least width that a cell is scaled by. Its square, and its reciprocal's, are still normal floats.
LEAST_WIDTH = 1e-140
# Stands in for an infinite weight in a search. Sums and squares of a few stay finite.
HUGE = 1e100
# The reciprocal of HUGE: stands in for a zero weight in a search. Its square is still a normal float.
SLIGHT = 1e-100
# A width or an error that counts as none. Dividing a count of cells or samples by it cannot overflow.
VANISHING = 1e-290
# Stands in for an infinite tolerance in a search. It exceeds every value that a node may take.
LOOSEST = 1e200
