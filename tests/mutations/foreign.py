"""Faults in reading other packages' functions."""

_SPECIAL = "tests/reading/foreign/test_scipy_special.py"
_OPERATORS = "tests/reading/foreign/onnx_graphs/test_operators.py"

MUTATIONS = {
    "the zeros of xlogy beside an undefined logarithm are dropped": (
        "reading/vocabulary.py",
        "self.skipped.append((name, logarithm))",
        "pass",
        f"{_SPECIAL}::test_a_backward_set_does_not_lose_the_zeros_beside_an_undefined_logarithm",
    ),
    "rel_entr of 0 forgets its domain": (
        "reading/vocabulary.py",
        "if x == Affine() and self.range(y)[0] < 0:",
        "if False:",
        f"{_SPECIAL}::test_where_scipy_gives_no_number_nor_do_we",
    ),
    "a softmax forgets the entries of the other half": (
        "reading/foreign/scipy_special.py",
        'call_named("logaddexp", _total(other), outside)',
        "_total(other)",
        f"{_SPECIAL}::test_sums_of_exponentials",
    ),
    "a sparse matrix's entries in one place are added in floats": (
        "reading/foreign/scipy_sparse.py",
        "matrix.tocoo()",
        "matrix.tocsr().tocoo()",
        "tests/reading/foreign/test_scipy_sparse.py::test_entries_in_one_place_add_up_without_rounding",
    ),
    "a switch rounds a negative index down": (
        "reading/foreign/casadi_switches.py",
        "index >= number if number else index > -1",
        "index >= number",
        "tests/reading/foreign/test_casadi_functions.py::test_a_switch_cuts_the_fraction_off_its_index",
    ),
    "Gemm flattens in every operator set": (
        "reading/foreign/onnx_graphs/operators.py",
        "if opset < 29 and a.ndim != 2:",
        "if a.ndim != 2:",
        f"{_OPERATORS}::test_gemm_keeps_its_leading_axes_from_operator_set_29_on",
    ),
}
