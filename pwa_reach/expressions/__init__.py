"""The table of primitives, tracing, parsing and decomposition."""

from pwa_reach.expressions import array_functions  # noqa: F401 - fills the tracer's table
