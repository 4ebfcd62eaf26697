"""The table of primitives, tracing, parsing and decomposition."""
