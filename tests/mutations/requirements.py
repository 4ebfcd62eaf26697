"""Faults in the proofs about tests, windows, the time and parameters."""

RANDOM = "tests/reading/test_truth.py::test_random_tests_are_proved_only_as_fractions_decide_them"
EDGE = "tests/reading/test_truth.py::test_the_edge_goes_by_the_comparison"
WINDOW = "tests/dynamics/safety/test_windows.py::test_a_window_counts_just_its_own_time"
TIMED = "tests/dynamics/test_time_and_parameters.py"

MUTATIONS = {
    "a strict inequality keeps its edge": ("dynamics/safety/requirements.py", "if is_strict:", "if False:", EDGE),
    "the opposite of a strict inequality is strict": (
        "reading/truth.py",
        "self._row(step, larger, smaller, not strict)",
        "self._row(step, larger, smaller, strict)",
        EDGE,
    ),
    "the opposite of 'and' is 'and'": ("reading/truth.py", "gates.join(not is_and,", "gates.join(is_and,", RANDOM),
    "either arm of a choice decides it": (
        "expressions/switches/logic.py",
        "(negation, other), (taken, other))",
        "(negation, other), (taken,))",
        RANDOM,
    ),
    "a test is false once one alternative is": (
        "dynamics/safety/requirements.py",
        "self.bounds.hi, np.logical_or, np.logical_and)",
        "self.bounds.hi, np.logical_or, np.logical_or)",
        RANDOM,
    ),
    "a part is guarded where it is needed": (
        "reading/truth.py",
        'is_else = function == "logical_or" or',
        'is_else = function == "logical_and" or',
        "tests/reading/test_truth.py::test_a_part_needs_a_value_only_where_it_is_reached",
    ),
    "a target loses an alternative": (
        "dynamics/safety/requirements.py",
        "for upper in uppers]",
        "for upper in uppers[:1]]",
        "tests/reading/test_truth.py::test_a_curved_target_keeps_every_start_that_reaches_it",
    ),
    "a leg that ends past the window is not watched": (
        "propagation/flows/passage.py",
        "start < watch.window.last",
        "(end <= watch.window.last or start <= watch.window.first < watch.window.last)",
        WINDOW,
    ),
    "a witness fails after the window": (
        "propagation/flows/flow_course.py",
        "if times.last <= last:",
        "if True:",
        WINDOW,
    ),
    "a window leaves out the step that it starts in": (
        "propagation/start_pieces/following.py",
        "return range(first, last + 1)",
        "return range(min(first + first % 2, last), last + 1)",
        WINDOW,
    ),
    "the clock counts seconds for steps": (
        "propagation/flows/clocks.py",
        "Affine(constant=1 / dt)",
        "Affine(constant=ONE)",
        f"{TIMED}::test_a_witness_can_be_replayed",
    ),
    "a map's first step is number 1": (
        "dynamics/extension.py",
        "np.arange(len(known))",
        "1 + np.arange(len(known))",
        f"{TIMED}::test_a_witness_can_be_replayed",
    ),
    "a constant is taken at its middle": (
        "dynamics/extension.py",
        "[self.stated.unknowns, clock",
        "[Interval(self.stated.unknowns.mid), clock",
        f"{TIMED}::test_a_run_holds_every_trajectory_and_only_the_states",
    ),
    "a finished run is checked at time 0": (
        "dynamics/safety/finished_runs.py",
        "self._moments[moment], moment // stride, -(-moment // stride))",
        "self._moments[moment])",
        f"{TIMED}::test_a_run_holds_every_trajectory_and_only_the_states",
    ),
    "a sensor keeps the time at which it was read": (
        "dynamics/estimation/sensor.py",
        "if self.source.timed and time != self._time else self",
        "if False else self",
        f"{TIMED}::test_an_estimator_keeps_the_time_and_finds_the_constant",
    ),
    "a function that tracing has changed is trusted": (
        "reading/python_functions.py",
        "check.afresh(self.box, self.state.restore)",
        "pass",
        "tests/reading/checking/test_user_state.py::test_a_flag_that_tracing_sets_is_refused_and_put_back",
    ),
}
