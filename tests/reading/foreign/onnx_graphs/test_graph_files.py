"""Files that must be refused, and the ways to hand a network over."""

import json
import os
import pickle
import sys

import numpy as np
import onnx
import pytest

import pwa_reach as pr
from pwa_reach.cli.command import main
from pwa_reach.limits import MAX_NETWORK_BYTES
from tests.networks import numpy_network, onnx_model, onnx_network, random_layers, relu

LAYERS = random_layers([2, 6, 2])
BOX = [(-1, 1), (0, 1)]


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "inner" / "network.onnx"
    path.parent.mkdir()
    onnx.save(onnx_network(LAYERS), path)
    return path


def test_a_path_a_model_and_their_functions_all_serve_as_f(saved):
    expected = pr.reach(numpy_network(LAYERS, relu), BOX, 1)[1].bounding_box()
    function = pr.as_function(str(saved))
    for f in (saved, str(saved), onnx.load(saved), function, pickle.loads(pickle.dumps(function))):
        np.testing.assert_allclose(pr.reach(f, BOX, 1)[1].bounding_box(), expected, atol=1e-12)
    saved.unlink()
    np.testing.assert_allclose(function([0.3, 0.4]), numpy_network(LAYERS, relu)([0.3, 0.4]))
    assert repr(function) == "<ONNX network of 2 input(s) and 3 node(s)>"


def test_the_command_takes_a_file(saved, capsys):
    assert not main(["approximate", str(saved), "--domain", "a=-1:1", "b=0:1", "--tol", "0.1", "--json"])
    assert max(json.loads(capsys.readouterr().out)["error_bound"]) < 1e-12


def test_a_model_that_changes_is_read_again():
    model = onnx_model([("Mul", "x a", "y")], {"a": 2.0}, [1, 1])
    estimator = pr.Estimator(model, lambda x: x, [(1, 1)], measurement_noise=[(-1, 1)])
    assert estimator.predict().contains([2.0])
    model.graph.initializer[0].raw_data = np.float32(5).tobytes()
    assert estimator.predict().contains([10.0])


def test_a_point_of_the_wrong_size(saved):
    with pytest.raises(pr.InputError, match=r"takes 2 value\(s\), and was given shape \(3,\)"):
        pr.as_function(saved)([1, 2, 3])
    with pytest.raises(pr.InputError, match=r"takes 2 value\(s\)"):
        pr.reach(saved, [(0, 1)] * 3, 1)


def test_every_truncation_is_refused(saved):
    data = saved.read_bytes()
    for length in range(len(data)):
        saved.write_bytes(data[:length])
        with pytest.raises(pr.InputError, match=r"network\.onnx.*cut short or damaged"):
            pr.as_function(saved)


def test_a_damaged_file_gives_an_error_of_ours_or_a_function(saved):
    data, random, refused = saved.read_bytes(), np.random.default_rng(0), 0
    for place in [*range(170), *range(len(data) - 90, len(data))] * 2:
        saved.write_bytes(data[:place] + bytes([random.integers(256)]) + data[place + 1 :])
        try:
            pr.as_function(saved)
        except pr.PwaError:
            refused += 1
    assert refused > 300


def test_what_is_no_network_file(saved):
    with pytest.raises(pr.InputError, match=r"missing\.onnx.*Check the path"):
        pr.as_function(saved.with_name("missing.onnx"))
    with pytest.raises(pr.InputError, match="a folder"):
        pr.as_function(saved.parent)
    with pytest.raises(pr.TraceError, match=r"ends in \.onnx"):
        pr.as_function("controller.pt")
    os.truncate(saved, MAX_NETWORK_BYTES + 1)
    with pytest.raises(pr.LimitError, match="over the limit of 64 MiB"):
        pr.as_function(saved)


def test_without_the_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ImportError, match=r"pwa-reach\[onnx\]"):
        pr.as_function(saved)


WIDE = np.ones((3000, 1))
REFUSED = {
    "LSTM, MaxPool": ([("MaxPool", "x", "p"), ("LSTM", "p", "y")], {}, [1, 2]),
    "my.Relu": ([("Relu", "x", "y", {"domain": "my"})], {}, [1, 2]),
    "Relu the attribute cap": ([("Relu", "x", "y", {"cap": 6.0})], {}, [1, 2]),
    "Softmax the attribute opset": ([("Softmax", "x", "y", {"opset": 6})], {}, [1, 2]),
    "Conv as a true convolution": ([("Conv", "x w", "y")], {"w": np.ones((1, 1, 2))}, [1, 1, 3]),
    "Conv .* without padding": ([("Conv", "x w", "y", {"pads": [1, 0]})], {"w": np.ones((1, 1, 2))}, [1, 1, 2]),
    "Dropout in training": ([("Dropout", "x r t", "y")], {"r": 0.5, "t": True}, [1, 2]),
    "a further output": ([("Dropout", "x", "p y")], {}, [1, 2]),
    "Cast to make integers": ([("Cast", "x", "p", {"to": 7}), ("Cast", "p", "y", {"to": 1})], {}, [1, 2]),
    "holds a NaN": ([("Add", "x a", "y")], {"a": np.nan}, [1, 2]),
    "size of its input 'x' open": ([("Relu", "x", "y")], {}, ["batch", "features"]),
    "1 to 10,000 input": ([("Relu", "x", "y")], {}, [1, 2**40]),
    "reads 'q' before": ([("Add", "x q", "y"), ("Relu", "y", "q")], {}, [1, 2]),
    "'x' a value twice": ([("Relu", "x", "x"), ("Relu", "x", "y")], {}, [1, 2]),
    r"MatMul that gives 'y' fails on the shapes \(1, 2\)": ([("MatMul", "x w", "y")], {"w": np.eye(3)}, [1, 2]),
    r"shape \(1000000, 1000000\) is over": ([("Expand", "x s", "y")], {"s": [10**6, 10**6]}, [1, 1]),
    r"shape \(3000, 3000\) is over": ([("Add", "x a", "y")], {"a": WIDE}, [1, 3000]),
    r"\(3000, 1, 3000\) is over": ([("MatMul", "a x", "y")], {"a": WIDE}, [1, 3000]),
    "200,000 values": ([("Expand", "x s", "p"), ("ReduceSum", "p", "y")], {"s": [500, 500]}, [1, 1]),
    "32,000,000 values": ([("Expand", "a s", "p"), ("Sum", "p " * 9, "y")], {"a": 1.0, "s": [2000, 2000]}, [1, 1]),
    "Where to make integers": ([("Less", "x a", "c"), ("Where", "c i i", "y")], {"a": 0.5, "i": 7}, [1, 2]),
    "Where to make integers of": ([("Less", "a a", "c"), ("Where", "c i i", "y")], {"a": 0.5, "i": 7}, [1, 2]),
    "CastLike to make Booleans": ([("Less", "x a", "c"), ("CastLike", "a c", "y")], {"a": 1.0}, [1, 2]),
    "uses Cast to round or": ([("CastLike", "i u", "y")], {"i": 300, "u": np.uint8(1)}, [1, 2]),
    "an empty list of axes": ([("Squeeze", "x a", "y")], {"a": np.zeros(0, int)}, [1, 2]),
    "a backward slice": ([("Slice", "x m e m m", "y")], {"m": [-1], "e": [2**63 - 1]}, [1, 2]),
    "for each channel": ([("BatchNormalization", "x a a a a", "y")], {"a": np.ones(3)}, [2, 1]),
    "alpha of its LeakyRelu holds a NaN": ([("LeakyRelu", "x", "y", {"alpha": np.nan})], {}, [1, 2]),
    "gives no numbers": ([("Constant", "", "y", {"value_float": "abc"})], {}, [1, 2]),
    "no axis 9": ([("Flatten", "x", "y", {"axis": 9})], {}, [1, 2]),
    "no axis 1": ([("Softmax", "x", "y")], {}, [2], 11),
    "transA needs two axes": ([("Gemm", "x w", "y", {"transA": 1})], {"w": np.eye(2)}, [2, 1, 1], 28),
    "bias does not fit": ([("Gemm", "x w c", "y")], {"w": [[1.0]], "c": np.ones((2, 1))}, [2, 1, 1], 29),
    "operator set 30 of ai.onnx.*opset 29 or lower": ([("Relu", "x", "y")], {}, [1, 2], 30),
    "size of its input 'x' open. Export": ([("Relu", "x", "y")], {}, ["n"]),
    "has 65 axes": ([("Relu", "x", "y")], {}, [1] * 65),
}  # fmt: skip


@pytest.mark.parametrize("words", REFUSED)
def test_a_network_is_refused_by_name(words):
    with pytest.raises(pr.PwaError, match=words):
        pr.approximate(onnx_model(*REFUSED[words]), BOX, tol=0.1)


def test_an_operator_that_the_model_defines_anew_is_refused():
    model = onnx_network(LAYERS)
    model.functions.add(name="Relu")
    with pytest.raises(pr.TraceError, match="Relu"):
        pr.as_function(model)


@pytest.mark.parametrize("domain", ["", "ai.onnx"])
def test_a_domain_has_one_operator_set(domain):
    model = onnx_model([("Softmax", "x", "y")], {}, [1, 2, 2], 13)
    model.opset_import.add(domain=domain, version=13)
    model.opset_import.add(domain="ai.onnx.ml", version=99)  # no node is of it
    assert pr.as_function(model)(np.zeros(4)).tolist() == [0.5] * 4
    model.opset_import.add(domain=domain, version=11)
    with pytest.raises(pr.InputError, match=r"imports ai\.onnx twice, as the operator sets 11 and 13"):
        pr.as_function(model)


def test_a_newer_set_of_the_other_domain():
    model = onnx_model([("Scaler", "x", "y", {"domain": "ai.onnx.ml"})], {}, [1, 2])
    model.opset_import.add(domain="ai.onnx.ml", version=6)
    with pytest.raises(pr.TraceError, match=r"operator set 6 of ai\.onnx\.ml"):
        pr.as_function(model)


def test_a_tensor_that_only_claims_to_be_vast():
    model = onnx_network(LAYERS)
    model.graph.initializer[0].dims[0] = 2**50
    with pytest.raises(pr.LimitError, match="limit of 4,000,000 weights"):
        pr.as_function(model)


def with_external_data(saved, **entries):
    """Returns the file of the weights, as ONNX writes it."""
    onnx.save(onnx_network(LAYERS), saved, save_as_external_data=True, location="weights.bin", size_threshold=0)
    model = onnx.load(saved, load_external_data=False)
    for entry in (entry for tensor in model.graph.initializer for entry in tensor.external_data):
        entry.value = entries.get(entry.key, entry.value)
    saved.write_bytes(model.SerializeToString())
    return saved.with_name("weights.bin")


def test_external_data_beside_the_file_are_read(saved):
    with_external_data(saved)
    np.testing.assert_allclose(pr.as_function(saved)([0.3, 0.4]), numpy_network(LAYERS, relu)([0.3, 0.4]))
    with pytest.raises(pr.InputError, match="Pass the path"):
        pr.as_function(onnx.load(saved, load_external_data=False))


@pytest.mark.parametrize("way", ["up", "absolute", "a link", "a linked folder", "a folder of a longer name"])
def test_external_data_elsewhere_are_not(saved, way):
    outside = saved.parent.with_name("inner_too") / "weights.bin"
    locations = {"absolute": str(outside), "a link": "link", "a linked folder": "folder/weights.bin"}
    location = locations.get(way, "./../inner_too/weights.bin" if way == "up" else "../inner_too/weights.bin")
    outside.parent.mkdir()
    with_external_data(saved, location=location).rename(outside)
    saved.with_name("link").symlink_to(outside)
    saved.with_name("folder").symlink_to(outside.parent)
    with pytest.raises(pr.InputError, match="outside its own folder"):
        pr.as_function(saved)


@pytest.mark.parametrize("entries", [{"offset": "-8"}, {"offset": "9" * 30}, {"length": "8"}, {"location": "gone"}, {}])
def test_external_data_that_are_not_all_there(saved, entries):
    weights = with_external_data(saved, **entries)
    os.truncate(weights, weights.stat().st_size - (not entries))
    with pytest.raises(pr.InputError, match=r"not all there|Check the path"):
        pr.as_function(saved)
