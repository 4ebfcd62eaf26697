"""Small networks for the tests: as ONNX models, as NumPy functions, and over the reals."""

from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np

exact = np.vectorize(Fraction, otypes=[object])


def onnx_model(nodes, constants, shape, opset=17, kind=np.float32, outputs=("y",), inputs=("x",)):
    """A node is (operator, inputs, outputs, attributes), with its names in strings. Floats get the given ``kind``."""
    from onnx import helper, numpy_helper

    def tensor(name, value):
        array = np.asarray(value)
        return numpy_helper.from_array(array.astype(kind) if array.dtype.kind == "f" else array, name)

    number = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    graph = helper.make_graph(
        [
            helper.make_node(operator, [n.strip("_") for n in reads.split()], writes.split(), **dict(*attributes))
            for operator, reads, writes, *attributes in nodes
        ],
        "network",
        [helper.make_tensor_value_info(name, number, shape) for name in inputs],
        [helper.make_tensor_value_info(name, number, None) for name in outputs],
        [tensor(name, value) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=10)


def random_layers(sizes, seed=0, gain=1.0):
    random = np.random.default_rng(seed)
    return [
        (gain * random.normal(size=(rows, columns)) / np.sqrt(columns), 0.3 * random.normal(size=rows))
        for columns, rows in pairwise(sizes)
    ]


def numpy_network(layers, activation, product=np.matmul):
    def network(x):
        for weights, bias in layers[:-1]:
            x = activation(product(weights, x) + bias)
        return product(layers[-1][0], x) + layers[-1][1]

    return network


def onnx_network(layers, activation="Relu"):
    nodes, constants = [], {}
    for k, (weights, bias) in enumerate(layers):
        constants |= {f"w{k}": weights, f"b{k}": bias}
        nodes += [("Gemm", f"{f'h{k}' if k else 'x'} w{k} b{k}", f"z{k}", {"transB": 1})]
        nodes += [(activation, f"z{k}", f"h{k + 1}")]
    return onnx_model(nodes[:-1], constants, ["batch", layers[0][0].shape[1]], kind=float, outputs=[f"z{k}"])


def relu(values):
    return np.maximum(values, 0)


def precisely(function):
    """From a function of mpmath's numbers to one of arrays of fractions, good to 60 digits."""

    def one(value):
        with mpmath.workdps(60):
            sign, mantissa, exponent, _ = mpmath.mpf(function(mpmath.mpf(value.numerator) / value.denominator))._mpf_
        return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)

    return np.vectorize(one, otypes=[object])


def over_the_reals(layers, activation):
    """``activation`` takes an array of fractions."""
    return numpy_network([(exact(weights), exact(bias)) for weights, bias in layers], activation)
