"""Policies as game engines export them: with several inputs, and a sample beside the mean."""

import pickle

import numpy as np
import onnx
import onnx.parser
import pytest

import pwa_reach as pr

POLICY = """<ir_version: 8, opset_import: ["" : 17]>
policy (float[n] memory, float[n, 2] seen, int64[n] mask) => (
    float[n, 1] sample, float[n, 1] mean, float[n] kept, float[1] version
) <float[2, 1] W = {2, -1}, float[1] version = {3}, string[1] label = {"walker"}> {
    sum = MatMul(seen, W)
    mean = Relu(sum)
    noise = RandomNormalLike(mean)
    sample = Add(mean, noise)
    kept = Identity(memory)
}"""


@pytest.fixture
def policy():
    return onnx.parser.parse_model(POLICY)


def test_the_refusal_of_a_sample_names_the_other_outputs(policy):
    with pytest.raises(pr.TraceError, match=r"RandomNormalLike.*as_function\(model, outputs=\['mean', 'kept'\]\)"):
        pr.as_function(policy)
    del policy.graph.output[1:]
    with pytest.raises(pr.TraceError, match=r"Export the mean as an output.*outputs="):
        pr.reach(policy, [(0, 1)] * 2, 1)


@pytest.mark.parametrize("outputs", ["mean", ["mean"], ("mean",), np.array(["mean"])], ids=repr)
def test_an_output_takes_only_the_inputs_that_it_needs(policy, outputs):
    assert pr.as_function(policy, outputs=outputs)([3, 1]).tolist() == [5]


def test_outputs_come_in_the_order_given_and_inputs_in_the_files(policy, tmp_path):
    onnx.save(policy, path := tmp_path / "policy.onnx")
    network = pickle.loads(pickle.dumps(pr.as_function(path, outputs=["kept", "version", "mean"])))
    assert network([[7, 3, 1], [8, 0, 1]]).tolist() == [[7, 3, 5], [8, 3, 0]]
    assert pr.reach(network, [(7, 7), (3, 3), (1, 1)], 1)[1].contains([7, 3, 5])
    assert pr.as_function(network, outputs="kept")(4).tolist() == [4]
    with pytest.raises(pr.InputError, match="each entry of 'memory', 'seen'"):
        network([3, 1])


def test_an_open_vector_is_one_number_a_row_only_beside_its_namesake(policy):
    del policy.graph.input[2], policy.graph.output[0]
    assert pr.as_function(policy)(7, [3, 1]).tolist() == [5, 7, 3]
    policy.graph.input[0].type.tensor_type.shape.dim[0].dim_param = "width"
    with pytest.raises(pr.TraceError, match="size of its input 'memory' open"):
        pr.as_function(policy)


REFUSED = {
    "no output 'Mean', only 'sample', 'mean', 'kept', 'version'. Did you mean 'mean'": ["Mean"],
    "an inner value": "sum",
    "got 1. To take entries by number": 1,
    r"got \[0\]": [0],
    r"got \[\]": [],
    "a list of names": {"mean", "kept"},
    "a name twice": ["mean", "mean"],
    "no input bears on the output.*'version'": "version",
    "RandomNormalLike": ["mean", "sample"],
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_choice_is_refused(policy, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.as_function(policy, outputs=REFUSED[words])


@pytest.mark.parametrize("model", [np.sin, "policy.pt"])
def test_only_a_network_has_outputs_to_choose(model):
    with pytest.raises(pr.InputError, match="outputs is for ONNX networks"):
        pr.as_function(model, outputs=["mean"])
