"""Each operator against onnxruntime: on numbers, and as it is traced."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest

import pwa_reach as pr
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.foreign.onnx_graphs.activations import ACTIVATIONS
from pwa_reach.reading.foreign.onnx_graphs.operators import NEWEST_SETS, OPERATORS
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from tests.networks import exact, onnx_model
from tests.oracles import traced_values

ROOT = Path(__file__).parents[4]
RANDOM = np.random.default_rng(0)
onnxruntime.set_default_logger_severity(3)


def weights(*shape):
    return RANDOM.normal(size=shape)


def compare(model, lowest=-2.0, highest=2.0):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(model if isinstance(model, Path) else model.SerializeToString(), options)
    shapes = {entry.name: [n if isinstance(n, int) else 1 for n in entry.shape] for entry in session.get_inputs()}
    size, network = sum(map(np.prod, shapes.values())), pr.as_function(model)
    points = np.random.default_rng(1).uniform(lowest, highest, (6, size)).astype(np.float32)
    expected = []
    for point in points:
        parts = np.split(point, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
        given = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts)}
        expected.append(np.concatenate([np.ravel(output) for output in session.run(None, given)]))
    box = pr.Box(np.full(size, lowest), np.full(size, highest)).representation.box
    traced = Circuit(read_function(network, [Variable.of("x", size)], box))(points.T.astype(float)).T
    np.testing.assert_allclose(network(points), expected, rtol=2e-4, atol=2e-5)
    np.testing.assert_allclose(traced, network(points), rtol=1e-11, atol=1e-12)


DOMAINS = dict.fromkeys(["Log", "Sqrt", "Reciprocal", "Asin", "Acos", "Atanh", "Tan"], (0.1, 0.9)) | {"Acosh": (1.1, 3)}
ENDLESS = ["Softplus", "Mish", "Sigmoid", "Swish", "Elu", "Selu", "Celu", "Gelu", "Softsign", "Tanh", "Erf"]
SETTINGS = {
    "LeakyRelu": {"alpha": 0.3},
    "Elu": {"alpha": 0.7},
    "Selu": {"alpha": 1.2, "gamma": 0.8},
    "Celu": {"alpha": 1.7},
    "Gelu": {"approximate": "tanh"},
    "HardSigmoid": {"alpha": 0.6, "beta": 0.3},
    "Swish": {"alpha": 1.5},
}


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_activations(name):
    nodes = [(name, "x", "y"), (name, "x", "z", SETTINGS.get(name, {}))]
    opset = {"Swish": 24, "Gelu": 20}.get(name, 18)
    compare(onnx_model(nodes, {}, [1, 3], opset, outputs=["y", "z"]), *DOMAINS.get(name, (-4.0, 4.0)))


NORM = {"s": weights(3), "b": weights(3), "m": weights(3), "v": np.array([0.5, 1, 2])}
# The nodes, the constants, the input's shape, and then the operator set.
GRAPHS = {
    "Gemm": ([("Gemm", "x w c", "y", {"alpha": 0.3, "beta": 1.7})], {"w": weights(3, 30), "c": weights(30)}, [2, 3]),
    "Gemm, turned": ([("Gemm", "w x", "y", {"transA": 1, "transB": 1})], {"w": weights(3, 30)}, [2, 3]),
    "Gemm, as the addend": ([("Gemm", "v w x", "y", {"beta": 0.3})], {"v": weights(1, 4), "w": weights(4, 3)}, [1, 3]),
    "MatMul of rank 3": ([("MatMul", "x w", "y")], {"w": weights(3, 30)}, [1, 2, 3]),
    "MatMul from the left": ([("MatMul", "w x", "y")], {"w": weights(30, 3)}, [3]),
    "MatMul of two values": ([("Transpose", "x", "t"), ("MatMul", "x t", "y")], {}, [2, 2]),
    "Conv, whole": ([("Conv", "x w b", "y")], {"w": weights(9, 2, 2, 2), "b": weights(9)}, [1, 2, 2, 2]),
    "Conv, by place": ([("Conv", "x w b", "y")], {"w": weights(3, 2, 1, 1), "b": weights(3)}, [1, 2, 2, 3]),
    "Conv along a line": ([("Conv", "x w", "y", {"auto_pad": "VALID"})], {"w": weights(4, 1, 3)}, [1, 1, 3]),
    "arithmetic": (
        [("Sub", "a x", "p"), ("Mul", "p x", "q"), ("Div", "q b", "r"), ("Pow", "r n", "s"), ("Add", "s a", "y")],
        {"a": weights(2, 1), "b": weights(3), "n": 2.0},
        [1, 3],
    ),
    "several operands": (
        [("Sum", "a a x", "p"), ("Max", "a p x", "q"), ("Min", "q b", "r"), ("Mean", "a b r", "y")],
        {"a": weights(3), "b": 0.5},
        [1, 3],
    ),
    "Clip": ([("Clip", "x _ b", "p"), ("Clip", "p a", "q"), ("Clip", "q a b", "y")], {"a": -0.5, "b": 1.0}, [1, 3]),
    "Clip, old": ([("Clip", "x", "y", {"min": -0.5, "max": 0.7})], {}, [1, 3], 9),
    "PRelu": ([("PRelu", "x a", "y")], {"a": weights(3)}, [2, 3]),
    "Where": (
        [("Greater", "x a", "c"), ("LessOrEqual", "a x", "d"), ("Where", "c a x", "p"), ("Where", "d x p", "y")],
        {"a": 0.3},
        [1, 3],
    ),
    "a truth as a number": (
        [("Less", "x a", "c"), ("GreaterOrEqual", "x a", "d"), ("Equal", "c d", "e"), ("Cast", "c", "p", {"to": 1}),
         ("Cast", "e", "q", {"to": 1}), ("Add", "p q", "y")],
        {"a": 0.3},
        [1, 3],
    ),
    "integers that wrap": (
        [("Sub", "i j", "p"), ("Cast", "p", "q", {"to": 1}), ("Mul", "x q", "y")],
        {"i": np.uint8(3), "j": np.uint8(5)},
        [1, 2],
    ),
    "BatchNormalization": ([("BatchNormalization", "x s b m v", "y", {"epsilon": 0.1})], NORM, [1, 3, 2]),
    "LayerNormalization": ([("LayerNormalization", "x s b", "y", {"epsilon": 0.1})], NORM, [2, 3]),
    "Softmax": ([("Softmax", "x", "y", {"axis": 1})], {}, [1, 2, 2]),
    "Softmax, old": ([("Softmax", "x", "y")], {}, [1, 2, 2], 11),
    "LogSoftmax": ([("LogSoftmax", "x", "y", {"axis": 0})], {}, [3, 2]),
    "LogSoftmax, old": ([("LogSoftmax", "x", "y", {"axis": -2})], {}, [2, 2, 2], 11),
    "Softmax with a mask": ([("Add", "x m", "p"), ("Softmax", "p", "y")], {"m": [-3e38, 0, 0, -1e9, 0]}, [1, 5]),
    "ReduceLogSumExp": ([("ReduceLogSumExp", "x", "y", {"axes": [0, -1], "keepdims": 0})], {}, [2, 2, 2]),
    "BatchNormalization of a vector": (
        [("BatchNormalization", "x s b m v", "y")], {name: part[:1] for name, part in NORM.items()}, [3]
    ),
    "casts to Booleans": (
        [("Less", "x a", "c"), ("Cast", "c", "d", {"to": 9}), ("CastLike", "d c", "e"), ("Where", "e a x", "p"),
         ("Relu", "x", "r"), ("Cast", "r", "f", {"to": 9}), ("Where", "f p a", "q"), ("Cast", "i", "g", {"to": 9}),
         ("Where", "g q x", "y")],
        {"a": 0.3, "i": [2, 0, -1]},
        [1, 3],
    ),
    "Gemm without its bias": (
        [("Gemm", "x w c", "p", {"beta": 0.0}), ("Gemm", "p w d", "y", {"beta": 0.0})],
        {"w": weights(2, 2), "c": [np.inf, -np.inf], "d": [np.nan, 1]},
        [1, 2],
    ),
    "reductions": ([("ReduceSum", "x a", "p"), ("ReduceMean", "p", "y", {"axes": [-1]})], {"a": [0]}, [2, 2, 2]),
    "reshaping": (
        [("Reshape", "x s", "p"), ("Unsqueeze", "p a", "q"), ("Transpose", "q", "r", {"perm": [3, 0, 2, 1]}),
         ("Squeeze", "r", "t"), ("Flatten", "t", "u", {"axis": -1}), ("Dropout", "u", "v"), ("Identity", "v", "y")],
        {"s": [0, -1, 3], "a": [1]},
        [1, 6],
    ),
    "reshaping, old": (
        [("Unsqueeze", "x", "p", {"axes": [0, 3]}), ("Squeeze", "p", "q", {"axes": [0]}),
         ("Slice", "q", "r", {"starts": [1], "ends": [99], "axes": [1]}),
         ("Split", "r", "t y", {"split": [1, 2], "axis": 1})],
        {},
        [1, 4],
        9,
    ),
    "Slice, backwards": (
        [("Slice", "x s e a t", "y")], {"s": [-1, -9], "e": [-99, -99], "a": [1, 0], "t": [-2, -1]}, [2, 5]
    ),
    "Split, uneven": ([("Split", "x", "p q y", {"axis": 1, "num_outputs": 3})], {}, [1, 5], 18),
    "Gather and Concat": (
        [("Gather", "x i", "p", {"axis": 1}), ("Concat", "c p x", "q", {"axis": -1}), ("Sin", "q", "y")],
        {"i": [-1, 0], "c": weights(1, 2)},
        [1, 3],
    ),
    "shapes as values": (
        [("Shape", "x", "s"), ("Constant", "", "two", {"value_ints": [1, -2]}), ("Div", "s two", "h"),
         ("Abs", "h", "a"), ("ConstantOfShape", "a", "z"), ("CastLike", "a x", "f"), ("Add", "z f", "g"),
         ("Expand", "g a", "e"), ("Concat", "e x", "y", {"axis": 1})],
        {},
        [1, 5],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(name):
    compare(onnx_model(*GRAPHS[name]))


@pytest.mark.parametrize("centre", [-800, 800])
@pytest.mark.parametrize("name", [*ENDLESS, "Softmax", "LogSoftmax", "ReduceLogSumExp"])
def test_far_out(name, centre):
    compare(onnx_model([(name, "x", "y")], {}, [1, 3], {"Swish": 24}.get(name, 20)), centre - 1.0, centre + 1.0)


def test_a_softmax_far_out_is_bounded_tightly():
    run = pr.reach(onnx_model([("Softmax", "x", "y")], {}, [2]), [(-800, -800), (-801, -801)], 1)
    lower, upper = run[1].bounding_box()
    assert lower == pytest.approx([np.e / (1 + np.e), 1 / (1 + np.e)], abs=1e-12)
    assert upper == pytest.approx(lower, abs=1e-12)


@pytest.mark.parametrize(
    ("shape", "turned", "expected"),
    [
        ([2, 2, 1], 1, [7, -6, 15, -10]),
        ([1, 2, 2], 1, [10, -10, 14, -12]),
        ([1, 2, 2], 0, [7, -6, 15, -10]),
        ([2], 1, [7, -6]),
    ],
)
def test_gemm_keeps_its_leading_axes_from_operator_set_29_on(shape, turned, expected):
    nodes = [("Gemm", "x w", "p", {"transA": turned}), ("Shape", "p", "s"), ("Cast", "s", "z", {"to": 1})]
    model = onnx_model(nodes, {"w": [[1.0, 2], [3, -4]]}, shape, 29, outputs=["p", "z"])
    point = np.arange(1.0, 1 + len(expected))
    expected = [*expected, *shape[:-2], *shape[-2:][:: -1 if turned else 1][:-1], 2]
    assert pr.as_function(model)(point).tolist() == expected
    assert traced_values(model, [(0, 5)] * len(point), point).tolist() == [expected]


def test_no_operator_has_a_schema_that_was_not_read():
    """Raising the newest set fails here for each operator that it redefines."""
    changed = {
        schema.name
        for schema in onnx.defs.get_all_schemas_with_history()
        if schema.name in OPERATORS and not schema.domain and 25 < schema.since_version <= NEWEST_SETS[""]
    }
    assert changed <= {"Cast", "Celu", "Gemm", "ReduceLogSumExp"}


def test_several_inputs_and_outputs_are_joined_in_order():
    nodes = [("Sub", "x u", "y"), ("Mul", "x u", "z")]
    model = onnx_model(nodes, {}, [1, 2], inputs=["u", "x"], outputs=["z", "y"])
    compare(model)
    assert pr.as_function(model)([1, 2], [5, 7]).tolist() == [5, 14, 4, 5]


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_with_skip_connections(seed):
    random, nodes, constants, sizes = np.random.default_rng(seed), [], {}, {"x": 3}
    for k in range(random.integers(2, 5)):
        last, size = list(sizes)[-1], int(random.choice([3, 20]))
        constants |= {f"w{k}": random.normal(size=(sizes[last], size)) / 3, f"b{k}": random.normal(size=size)}
        dense = [("MatMul", f"{last} w{k}", f"p{k}"), ("Add", f"b{k} p{k}", f"z{k}")]
        nodes += dense if random.random() < 0.5 else [("Gemm", f"{last} w{k} b{k}", f"z{k}")]
        nodes += [(str(random.choice(["Relu", "Tanh", "Sigmoid", "LeakyRelu", "Elu", "Softplus"])), f"z{k}", f"a{k}")]
        if alike := [name for name in sizes if sizes[name] == size]:
            nodes += [("Add", f"a{k} {random.choice(alike)}", f"h{k}")]
        sizes[nodes[-1][2]] = size
    compare(onnx_model(nodes, constants, ["batch", 3], outputs=[nodes[-1][2]]))


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fixtures/torch/*.onnx")), ids=lambda path: path.stem)
def test_what_pytorch_exports(path):
    compare(path)


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_what_scikit_learn_exports():
    from skl2onnx import to_onnx
    from sklearn.linear_model import Ridge
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler, StandardScaler

    network = partial(MLPRegressor, max_iter=3, random_state=0)
    rows = RANDOM.normal(size=(20, 3)).astype(np.float32) * [1, 2, 3]
    for model, targets in [
        (network(hidden_layer_sizes=(9, 9)), rows[:, 0]),
        (
            make_pipeline(StandardScaler(), network(hidden_layer_sizes=(5,), activation="tanh")),
            rows[:, :2],
        ),
        (make_pipeline(MinMaxScaler(), Ridge()), rows[:, :2] ** 2),
    ]:
        exported = to_onnx(model.fit(rows, targets), rows[:1].astype(np.float32), target_opset=17)
        compare(exported)
        np.testing.assert_allclose(pr.as_function(exported)(rows[0]), np.ravel(model.predict(rows[:1])), atol=1e-5)


def test_untidy_files_that_onnxruntime_refuses():
    """Operator set 6, a tensor of rank 4 into Gemm, and the weights listed as inputs."""
    constants = {"m": weights(2), "w": weights(3, 4), "c": weights(3), "a": weights(3)}
    nodes = [
        ("Sub", "x m", "p", {"broadcast": 1, "axis": 2}),
        ("Gemm", "p w c", "q", {"broadcast": 1, "transB": 1}),
        ("PRelu", "q a", "y", {"consumed_inputs": [0]}),
    ]
    model, point = onnx_model(nodes, constants, [1, 1, 2, 2], 6, float, inputs=["w", "x", "c"]), weights(4)
    linear = constants["w"] @ (point - np.repeat(constants["m"], 2)) + constants["c"]
    np.testing.assert_allclose(pr.as_function(model)(point), np.where(linear > 0, 1, constants["a"]) * linear)


def test_the_defaults_of_an_old_selu():
    network = pr.as_function(onnx_model([("Selu", "x", "y")], {}, [1], 5))
    assert network([-2.0])[0] == pytest.approx(1.6732 * 1.0507 * np.expm1(-2), rel=2e-7)


def test_arithmetic_on_constants_does_not_round():
    nodes = [
        ("Div", "a b", "third"),
        ("Concat", "a x", "both", {"axis": 1}),
        ("Div", "both b", "thirds"),
        ("Gemm", "a a a", "sum", {"alpha": 0.1, "beta": 0.7}),
        ("Concat", "third thirds sum", "y", {"axis": 1}),
    ]
    network = pr.as_function(onnx_model(nodes, {"a": [[0.1]], "b": [[3.0]]}, [1, 1], kind=float))
    forms = read_function(
        lambda x: [*network(x), *network(np.array([[0.1], [x]], dtype=object))[0]], [Variable.of("x", 1)]
    )
    a, alpha, beta = exact([0.1, float(np.float32(0.1)), float(np.float32(0.7))])
    total = alpha * a * a + beta * a
    assert [form.constant for form in forms.outputs] == [a / 3, a / 3, 0, total, a / 3, a / 3, a / 3, total]


def test_the_manual_lists_just_these_operators():
    text = (ROOT / "docs/networks.md").read_text(encoding="utf-8").partition("## ONNX")[2].partition("\n## ")[0]
    listed = set(re.findall(r"`([A-Z]\w+)`", "".join(line for line in text.splitlines() if line.startswith("|"))))
    assert listed == {name.rpartition(".")[2] for name in OPERATORS}
