"""Placing breakpoints on one unary function, and proving each piece's error band."""
