"""`solve` and `project`, against SciPy and CVXPY."""

import os
import signal
import threading

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from support import BALL, command

import acvi

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(5, 12))
BOUNDS = RANDOM.uniform(0.1, 1, 5)
SHAPE = ROWS.T @ ROWS + np.eye(12)
POINT = 3 * RANDOM.normal(size=12)


def minimiser(objective, constraints, x):
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return x.value


@pytest.mark.parametrize(("method", "settings"), [("eg", {"lr": 0.02}), ("p-acvi", {"beta": 5}), ("acvi", {"beta": 5})])
def test_least_squares_under_rows_agrees_with_cvxpy(method, settings):
    x = cp.Variable(12)
    wanted = minimiser(cp.quad_form(x - POINT, SHAPE), [ROWS @ x <= BOUNDS, cp.sum(x) == 1], x)
    constraints = [{"kind": "halfspaces", "a": ROWS, "b": BOUNDS}, {"kind": "equalities", "a": np.ones(12), "b": 1}]
    found = acvi.solve(lambda x: SHAPE @ (x - POINT), np.zeros(12), constraints, method=method, settings=settings, tolerance=1e-9)
    assert found.status == "converged" and np.isclose(ROWS @ wanted, BOUNDS).any()
    np.testing.assert_allclose(found.solution, wanted, atol=1e-6, rtol=0)


def test_a_matrix_game_agrees_with_a_linear_program():
    payoff = np.random.default_rng(1).normal(size=(4, 5))

    def best_mix(loss):
        moves, replies = loss.shape
        rows = np.c_[loss.T, -np.ones(replies)]
        limits = [(0, None)] * moves + [(None, None)]
        return scipy.optimize.linprog(np.r_[np.zeros(moves), 1], rows, np.zeros(replies), [[1] * moves + [0]], [1], limits).x[:-1]

    def operator(z):
        return np.r_[payoff @ z[4:], -payoff.T @ z[:4]]

    found = acvi.solve(operator, np.zeros(9), {"kind": "simplex"}, players=[4, 5], settings={"lr": 0.2}, steps=20000)
    np.testing.assert_allclose(found.solution, np.r_[best_mix(payoff), best_mix(-payoff.T)], atol=1e-6, rtol=0)
    assert (found.steps, found.operator_calls) == (20000, 40000) and abs(found.gap) < 1e-6


@pytest.mark.parametrize("method", ["eg", "pi-acvi", "proximal-point"])
def test_logistic_regression_in_a_box_agrees_with_scipy(method):
    random = np.random.default_rng(2)
    features = random.normal(size=(60, 4))
    classes = np.eye(3)[features[:, :3].argmax(1)]

    def loss(flat):
        weights = flat.reshape(4, 3)
        return -(scipy.special.log_softmax(features @ weights, 1) * classes).sum() / 60 + 0.05 * (weights**2).sum()

    def gradient(weights):
        return features.T @ (scipy.special.softmax(features @ weights, 1) - classes) / 60 + 0.1 * weights

    options = {"ftol": 0, "gtol": 1e-12}
    wanted = scipy.optimize.minimize(loss, np.zeros(12), jac="3-point", bounds=[(-0.5, 0.5)] * 12, options=options).x
    found = acvi.solve(gradient, np.zeros((4, 3)), [{"kind": "box", "min": -0.5, "max": 0.5}], method=method, tolerance=1e-9)
    assert 0 < (abs(wanted) == 0.5).sum() < 12
    np.testing.assert_allclose(found.solution, wanted.reshape(4, 3), atol=1e-6, rtol=0)


@pytest.mark.parametrize("method", acvi.METHODS)
def test_every_method_of_the_catalogue_solves_a_game(method):
    matrix = np.eye(4) + 0.5 * np.kron([[0, 1], [-1, 0]], np.eye(2))
    wanted = np.array([0.3, 0.7, 0.6, 0.4])
    constraints = [{"kind": "simplex"}]
    steps = 100 if method == "ipr-eg" else 3000
    found = acvi.solve(lambda x: matrix @ (x - wanted), np.full(4, 0.5), constraints, method=method, players=[2, 2], steps=steps)
    np.testing.assert_allclose(found.solution, wanted, atol=0.02)


def test_the_methods_are_the_commands():
    assert list(acvi.METHODS) == command("solve", "--list")["methods"]


def test_a_preference_chooses_among_equilibria():
    def choose(**options):
        return acvi.solve(lambda x: np.full(2, x.sum() - 1), [0, 0], method="ir-eg-sm", steps=5000, **options).solution

    np.testing.assert_allclose(choose(), [0.5, 0.5], atol=0.05)
    np.testing.assert_allclose(choose(preference=lambda x: x - [2, -1]), [2, -1], atol=0.05)


def test_the_operators_exception_comes_back_as_itself():
    mine = KeyError("mine")
    calls = iter(range(7))

    def operator(x):
        if next(calls, None) is None:
            raise mine
        return x

    with pytest.raises(KeyError) as raised:
        acvi.solve(operator, [1.0, 2.0], BALL, method="p-acvi")
    assert raised.value is mine and raised.traceback[-1].name == "operator"


def test_the_operator_may_change_its_argument_and_call_acvi():
    def operator(x):
        x -= acvi.project([3, 4], BALL)
        return x

    np.testing.assert_allclose(acvi.solve(operator, [0, 0]).solution, [1.2, 1.6], atol=1e-5)


def test_ctrl_c_stops_it():
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        acvi.solve(np.negative, [0.0], steps=10**9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"operator": lambda x: x[:1]}, r"`operator` returned the shape \(1,\).*\(2,\)"),
        ({"operator": lambda x: x[:, None]}, r"`operator` returned the shape \(2, 1\)"),
        ({"operator": lambda x: [0, np.nan]}, r"`operator` returned NaN at index \[1\], for x = \[1., 2.\]"),
        ({"operator": lambda x: [np.inf, 0]}, "`operator` returned an infinity"),
        ({"operator": lambda x: None}, "operator.*NoneType"),
        ({"operator": np.eye(2)}, "`operator` must be a function"),
        ({"start": [1, np.nan]}, r"`start` has NaN at index \[1\]"),
        ({"start": []}, "`start` has no numbers"),
        ({"players": [1, 2]}, "`players` must list positive sizes that sum to 2"),
        ({"method": "sgd"}, "unknown method `sgd`"),
        ({"method": "frank-wolfe"}, "a bounded set"),
        ({"settings": {"lr": "fast"}}, "lr"),
        ({"steps": 0}, "`steps` must be"),
        ({"tolerance": -1}, "`tolerance` must be"),
        ({"constraints": [{"kind": "box", "min": [0, 0, 0]}]}, "`min` has 3 numbers, but needs 2"),
    ],
)
def test_what_is_wrong_is_named(arguments, message):
    with pytest.raises(acvi.InputError, match=message):
        acvi.solve(**{"operator": lambda x: x, "start": [1, 2], **arguments})


def test_failing_to_solve_is_a_warning():
    with pytest.warns(acvi.AcviWarning, match="gda diverged"):
        assert acvi.solve(lambda x: x**9, [50.0], method="gda").status == "diverged"
    with pytest.warns(acvi.AcviWarning, match="gda is out of steps.*`method='eg'`"):
        acvi.solve(lambda x: [x[1], -x[0]], [1, 1], BALL, method="gda")


SETS = [
    (BALL, lambda x: [cp.norm(x) <= 2]),
    ([{"kind": "l1-ball", "radius": 3}], lambda x: [cp.norm1(x) <= 3]),
    ([{"kind": "p-ball", "p": 4, "radius": 1}], lambda x: [cp.norm(x, 4) <= 1]),
    ([{"kind": "box", "min": -np.arange(12), "max": np.inf}], lambda x: [x >= -np.arange(12)]),
    ([{"kind": "simplex", "total": 5}], lambda x: [x >= 0, cp.sum(x) == 5]),
    ([{"kind": "ellipsoid", "matrix": SHAPE, "center": 1}], lambda x: [cp.quad_form(x - 1, SHAPE) <= 1]),
    ([{"kind": "halfspaces", "a": ROWS, "b": BOUNDS}], lambda x: [ROWS @ x <= BOUNDS]),
    ([{"kind": "equalities", "file": np.c_[ROWS, BOUNDS]}], lambda x: [ROWS @ x == BOUNDS]),
    ([{"kind": "halfspaces", "file": (ROWS, BOUNDS)}], lambda x: [ROWS @ x <= BOUNDS]),
    ([{"kind": "box", "max": np.asfortranarray(ROWS[0].reshape(3, 4))}], lambda x: [x <= ROWS[0]]),
    ([*BALL, {"kind": "halfspaces", "a": ROWS, "b": BOUNDS}], lambda x: [cp.norm(x) <= 2, ROWS @ x <= BOUNDS]),
]


@pytest.mark.parametrize(("constraints", "stated"), SETS)
def test_a_projection_is_the_nearest_point(constraints, stated):
    x = cp.Variable(12)
    cp.Problem(cp.Minimize(cp.sum_squares(x - POINT)), stated(x)).solve(cp.SCS, eps=1e-10)
    found = acvi.project(np.asfortranarray(POINT.reshape(3, 4)), constraints)
    np.testing.assert_allclose(found, x.value.reshape(3, 4), atol=1e-6, rtol=0, strict=True)


def test_the_spectral_norm_takes_the_arrays_shape():
    left, values, right = np.linalg.svd(ROWS, full_matrices=False)
    found = acvi.project(ROWS, [{"kind": "spectral-norm", "max": 3}])
    np.testing.assert_allclose(found, left * values.clip(max=3) @ right, atol=1e-6)


def test_seeded_rows_give_the_nearest_point_too():
    rows = {"kind": "random-halfspaces", "count": 50}
    found = acvi.project(10 * POINT, [rows])
    # The nearest point is the one that nothing feasible lies beyond.
    others = [acvi.project(10 * point, [rows]) for point in np.random.default_rng(3).normal(size=(20, 12))]
    others.append(acvi.project(10 * POINT, [{**rows, "projection": "greedy"}]))
    assert max((10 * POINT - found) @ (other - found) for other in others) < 1e-2
    assert np.linalg.norm(others[-1] - found) > 0.1 and np.linalg.norm(acvi.project(10 * POINT, [rows], seed=1) - found) > 0.1


def test_a_million_floats_end_inside_in_spite_of_rounding():
    random = np.random.default_rng(4)
    point = random.normal(size=10**6).astype(np.float32)
    rows = random.normal(size=(3, 10**6)) + 0.01 * point
    in_ball = acvi.project(point, BALL)
    assert in_ball.dtype == np.float32 and 2 - 1e-5 < np.linalg.norm(in_ball.astype(np.float64)) <= 2
    slack = rows @ acvi.project(point, [{"kind": "halfspaces", "a": rows, "b": 1}]) - 1
    assert -1e-2 < slack.min() and slack.max() <= 0


def test_each_image_is_projected():
    images = np.random.default_rng(5).uniform(-0.2, 1.2, (3, 8, 9))
    ink = [{"kind": "mean-ink", "on": "each-sample", "max": 0.2}]
    for image, found in zip(images, acvi.project(images, ink), strict=True):
        shift = scipy.optimize.brentq(lambda shift: (image - shift).clip(0, 1).mean() - 0.2, 0, 2)
        np.testing.assert_allclose(found, (image - shift).clip(0, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("point", "constraints", "message"),
    [
        ([1, np.nan], BALL, "`point` has NaN"),
        ([], BALL, "no numbers"),
        ([1], [{"kind": "l2-ball"}], "radius"),
        ([1], [{"radius": 1}], "kind"),
        ([1], [{**BALL[0], "player": 2}], "remove `player`"),
        ([1], [{"kind": "mean-ink", "max": 0.1}], "samples"),
        ([1], [{"kind": "box", "on": "each-sample"}], "`point` has the shape"),
        (np.zeros((1, 8, 8, 3)), [{"kind": "box", "max": np.ones((3, 8, 8)), "on": "each-sample"}], "colours first"),
        (np.zeros((8, 8)), [{"kind": "box", "max": 1, "on": "each-sample"}, *BALL], "constraints.1.*each-sample"),
    ],
)
def test_a_wrong_projection_is_named(point, constraints, message):
    with pytest.raises(acvi.InputError, match=message):
        acvi.project(point, constraints)
