"""The sizes past which a request is refused. docs/guarantees.md lists them for users."""

from pwa_reach.errors import LimitError

MAX_BREAKPOINTS = 100_000  # each is placed and proved, and costs a binary
MAX_REGIONS = 200_000  # each is a dense matrix
MAX_OPERATIONS = 20_000  # each is visited in Python, on every pass
MAX_TRACED_WORK = 200_000  # so that tracing an endless loop stops
MAX_WEIGHTS = 4_000_000  # of dense layers, in one call of a function; each is copied some ten times
MAX_PATHS = 1024  # through a function's Python branches; each is one more call
MAX_BRANCHES = 200  # on one path, so that a loop whose end depends on the inputs stops
MAX_CASES = 512  # between the jumps of one approximation; each is fitted on its own
MAX_INPUTS = 10_000  # cells are dense in the coordinates
MAX_TEXT_LENGTH = 500_000  # bounds the time of parsing
MAX_NESTING = 10_000  # bounds the work on brackets, and on the parts of a derived set
MAX_FILE_BYTES = 256 * 2**20  # a file is parsed in memory
MAX_NETWORK_BYTES = 64 * 2**20  # room for MAX_WEIGHTS doubles
MAX_NETWORK_NODES = 10_000  # of an ONNX graph; each is a call in Python, at every point
MAX_STEPS = 1_000_000  # a run keeps the set of every step
MAX_INNER_STEPS = 20_000  # in one step of a flow; each takes milliseconds
MAX_BACKWARD_STEPS = 200  # bounds the work of one backward set
MAX_INEQUALITIES = 5_000
MAX_CELLS = 100_000  # every step maps them all
MAX_WRONG_READINGS = 16  # in one window of an estimator; each adds two hypotheses

# Products of two admitted values stay finite, which the rounding arguments rely on.
MAX_MAGNITUDE = 1e150


class UnmetError(LimitError):
    """A fit is out of reach. `approximate` words it anew, as only it knows what was asked."""

    def __init__(self, cause: str, otherwise: str) -> None:
        super().__init__(cause, otherwise)
        self.cause, self.otherwise = cause, otherwise

    def __str__(self) -> str:
        return f"{self.cause}. Use a larger tolerance, {self.otherwise}."


def check_breakpoints(count: float) -> None:
    """Refuse a fit that needs about ``count`` breakpoints, if that is too many."""
    if not count <= MAX_BREAKPOINTS:
        raise UnmetError(f"this needs more than the limit of {MAX_BREAKPOINTS:,} breakpoints", "or a smaller domain")
