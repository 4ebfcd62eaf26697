"""Networks: reading a large one, and ARCH-COMP's loops. Each loop has a process of its own, on one core."""

import resource
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx

import pwa_reach as pr
from benchmarks.control_loops import LOOPS
from benchmarks.release import in_new_process
from benchmarks.timing import timed

TIME_LIMIT, LONGER_LIMIT = 120, 900
LEFT_OPEN = ("docking", "cart_pole")  # in the competition
SIZES = (4, 222, 222, 222, 4)  # 100,344 weights


def measure(clone=None):
    """``clone`` is the path of a clone of github.com/verivital/ARCH-COMP2025. Without one, the loops are left out."""
    rows = [reading(kind, *in_new_process("networks", "read_and_enclose", kind)) for kind in ("Relu", "Tanh")]
    loops = LOOPS if clone else ()
    return rows + [
        loop(name, *in_new_process("networks", "run_loop", name, str(Path(clone).resolve()))) for name in loops
    ]


def reading(kind, from_file, in_numpy, by_default):
    shown = f"{from_file:.2f} s from ONNX, {in_numpy:.2f} s from NumPy; {by_default:.1f} s at the default `cells`"
    return (
        f"100,000 weights with {kind}: read, and enclosed once",
        "under a second",
        shown,
        max(from_file, in_numpy) < 1,
    )


def loop(name, status, seconds, simulation, memory):
    right, limit = "violated" if name == "airplane" else "safe", LONGER_LIMIT if name in LEFT_OPEN else TIME_LIMIT
    shown = f"{status}; {seconds:.1f} s, or {seconds / simulation:,.0f} simulations; {memory:.0f} MB"
    return f"`{name}`", f"{right} within {limit} s and 2 GB", shown, status == right and memory < 2000


def read_and_enclose(kind):
    random, helper = np.random.default_rng(0), onnx.helper
    layers = [(random.normal(size=(b, a)) / np.sqrt(a), random.normal(size=b) / 3) for a, b in pairwise(SIZES)]
    nodes, tensors = [], []
    for k, parts in enumerate(layers):
        tensors += [onnx.numpy_helper.from_array(part, f"{letter}{k}") for letter, part in zip("wb", parts)]
        nodes += [helper.make_node("Gemm", [f"h{k}", f"w{k}", f"b{k}"], [f"z{k}"], transB=1)]
        nodes += [helper.make_node(kind, [f"z{k}"], [f"h{k + 1}"])]
    ends = ([helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, [1, 4])] for name in ("h0", f"z{k}"))
    model = helper.make_model(helper.make_graph(nodes[:-1], "network", *ends, tensors))

    def network(x):
        for weights, bias in layers[:-1]:
            x = np.tanh(weights @ x + bias) if kind == "Tanh" else np.maximum(weights @ x + bias, 0)
        return layers[-1][0] @ x + layers[-1][1]

    def seconds(f, **options):
        return timed(lambda: pr.reach(f, [(-0.1, 0.1)] * 4, 1, **options)[1].bounding_box(), 3)[1]

    with tempfile.TemporaryDirectory() as folder:
        onnx.save(model, path := Path(folder, "network.onnx"))
        return seconds(path, cells=1), seconds(network, cells=1), seconds(path)


def run_loop(name, clone):
    case, start = LOOPS[name], time.process_time()
    verdict = case.verify(clone, time_limit=LONGER_LIMIT if name in LEFT_OPEN else TIME_LIMIT, progress=False)
    seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    starts, controller = (
        np.random.default_rng(0).uniform(*np.transpose(case.start), (20, len(case.start))),
        case.controller(clone),
    )
    start = time.process_time()
    states = np.array([case.simulate(controller, point) for point in starts])
    simulation, status = (time.process_time() - start) / len(starts), verdict.status
    if status == "safe":
        lower, upper = np.array([found.bounding_box() for found in verdict.run]).transpose(1, 0, 2)
        slack = 1e-6 * (1 + np.abs(states))  # the simulation's own error
        status = status if ((lower - slack <= states) & (states <= upper + slack)).all() else "UNSOUND"
    elif status == "violated":
        end, (lower, upper) = (
            case.simulate(controller, verdict.trajectory[0])[verdict.step],
            np.transpose(case.requirements["stay"]),
        )
        status = status if ((end < lower) | (end > upper)).any() else "NOT REPRODUCED"
    return status, seconds, simulation, memory
