"""scikit-learn's regressors mean what their predict means."""

import numpy as np
import pytest
from sklearn import linear_model as linear
from sklearn import preprocessing as pre
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVR
from sklearn.tree import DecisionTreeRegressor

import pwa_reach as pr
from tests.oracles import draw, traced_values

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = np.random.default_rng(0).uniform(-1, 2, (40, 2))
Y, BOX = np.column_stack([np.exp(X[:, 0] / 2) + X[:, 1] ** 2, np.sin(X[:, 1])]), [(-2, 3)] * 2


def network(activation="relu", **options):
    return MLPRegressor(hidden_layer_sizes=(5, 3), activation=activation, max_iter=5, random_state=0, **options)


SEVERAL_OUTPUTS = [
    linear.LinearRegression(),
    linear.Ridge(fit_intercept=False),
    linear.Lasso(0.01),
    linear.RANSACRegressor(random_state=0),
    *map(network, ("relu", "tanh", "logistic", "identity")),
    make_pipeline(pre.StandardScaler(), "passthrough", pre.MinMaxScaler((-1, 2), clip=True), network("tanh")),
    make_pipeline(pre.RobustScaler(), pre.MaxAbsScaler(), pre.PolynomialFeatures(3), linear.Ridge()),
    make_pipeline(pre.StandardScaler(with_mean=False), pre.RobustScaler(with_scaling=False), linear.Ridge()),
    TransformedTargetRegressor(network(), transformer=make_pipeline(pre.StandardScaler(), pre.MinMaxScaler())),
]
ONE_OUTPUT = [
    linear.BayesianRidge(),
    linear.HuberRegressor(),
    linear.SGDRegressor(random_state=0),
    linear.PoissonRegressor(),
    linear.TweedieRegressor(),
    LinearSVR(random_state=0),
    network(),
    TransformedTargetRegressor(linear.Ridge(), transformer=pre.StandardScaler()),
]


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("model", SEVERAL_OUTPUTS + ONE_OUTPUT, ids=lambda model: type(model).__name__)
def test_it_is_read_as_it_predicts(model, dtype):
    model.fit(X.astype(dtype), (Y if model in SEVERAL_OUTPUTS else Y[:, 0]).astype(dtype))
    points = draw(np.random.default_rng(1), BOX, 30)
    expected = model.predict(points)
    assert pr.as_function(model)(points[0]) == pytest.approx(expected[0], abs=1e-12)
    assert traced_values(model, BOX, points) == pytest.approx(expected.reshape(30, -1), abs=1e-12)


def test_predict_and_scalers_inside_f():
    scaler, model = pre.StandardScaler().fit(X), network("tanh").fit(X, Y)
    predict = model.predict

    def f(x):
        first = scaler.inverse_transform(model.predict(scaler.transform(x.reshape(1, -1))))[0]
        return first + predict([[x[0], 0.5], x]).sum(axis=0)

    points = draw(np.random.default_rng(1), BOX, 10)
    assert traced_values(f, BOX, points) == pytest.approx(np.array([f(point) for point in points]), abs=1e-12)


def test_it_serves_as_a_step_and_as_a_controller():
    step = linear.LinearRegression().fit(np.eye(4)[:, :3], [[1, 0], [0, 2], [3, 4], [0, 0]])
    lower, upper = pr.reach(step, [(0, 1), (1, 2)], 1, inputs=[(1, 1)])[1].bounding_box()
    assert [*lower, *upper] == pytest.approx([3, 6, 4, 8])
    law = network().fit(X, Y[:, 0])
    plant = pr.flow(lambda x, u: [u, 0], 0.5, controller=law.predict)
    assert plant([1.0, 2.0]) == pytest.approx([1 + 0.5 * law.predict([[1, 2]])[0], 2])


def test_feature_names_are_matched_to_a_mapping():
    model = linear.LinearRegression().fit(X, X @ [1, 10])
    model.feature_names_in_ = np.array(["speed (m/s)", "load"], dtype=object)  # as a data frame would leave them
    approx = pr.approximate(model, {"load": (0, 1), "speed (m/s)": (0, 1)}, tol=0.1)
    assert approx([1, 0]) == pytest.approx(10)


class Shifted(linear.Ridge):
    def predict(self, rows):
        return super().predict(rows) + 1


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (DecisionTreeRegressor().fit(X, Y), "DecisionTreeRegressor cannot be read.*MLPRegressor"),
        (make_pipeline(PCA(), linear.Ridge()).fit(X, Y), "PCA cannot be read.*StandardScaler"),
        (linear.LogisticRegression().fit(X, Y[:, 1] > 0), "classifier"),
        (network(), "not fitted"),
        (make_pipeline(Shifted()).fit(X, Y), "overrides predict"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(model, words):
    with pytest.raises(pr.TraceError, match=words):
        pr.approximate(model, BOX, tol=0.1)


def test_a_wrong_number_of_features_is_refused():
    with pytest.raises(pr.InputError, match="takes 2 feature"):
        pr.approximate(linear.Ridge().fit(X, Y), [(0, 1)] * 3, tol=0.1)
