"""Error propagation, allocation, the composed approximation and its graph."""
