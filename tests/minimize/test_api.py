import math
import pickle

import numpy as np
import pytest
import scipy.optimize

import fastdual as fd
from fastdual._models.minimize.choice import _BY_NAME

rng = np.random.default_rng(0)
B, D = rng.normal(size=(20, 4)), rng.normal(size=20)
FIT, ZERO = np.linalg.lstsq(B, D)[0], np.zeros(4)


def value(x, d=D):
    return np.sum((B @ x - d) ** 2) / 2


def gradient(x, d=D):
    return B.T @ (B @ x - d)


def both(x):
    return value(x), gradient(x)


def absolute(x):
    return np.abs(B @ x - D).sum(), B.T @ np.sign(B @ x - D)


def unsolved(*arguments, **options):
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.minimize(*arguments, **options)
    assert not result.success
    return result


@pytest.mark.parametrize("method", _BY_NAME)
def test_each_method_works_by_name(method):
    result = fd.minimize(value, ZERO, jac=gradient, method=method)
    assert result.success and result.status == "optimal"
    np.testing.assert_allclose(result.x, FIT, atol=1e-6)
    np.testing.assert_allclose(result.jac, gradient(result.x))
    assert result.fun == value(result.x)
    assert pickle.loads(pickle.dumps(result)).nit == result.nit


@pytest.mark.parametrize("method", ["auto", "universal"])
@pytest.mark.parametrize("low", [None, 0])
def test_kinks_against_a_linear_program(method, low):
    least = scipy.optimize.linprog(
        np.r_[ZERO, np.ones(20)],
        np.block([[B, -np.eye(20)], [-B, -np.eye(20)]]),
        np.r_[D, -D],
        bounds=[(low, None)] * 24,
    ).fun
    result = fd.minimize(absolute, ZERO, jac=True, bounds=(low, None), method=method)
    assert result.success
    assert result.fun - least - 1e-12 <= result.gap <= 1e-6 * least


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_constants_do_not_matter(scale, offset):
    d = B @ FIT
    result = fd.minimize(
        lambda x: (scale * value(x, d) + offset, scale * gradient(x, d)), ZERO, jac=True
    )
    np.testing.assert_allclose(result.x, FIT, atol=1e-6)


def test_a_steep_start_does_not_loosen_the_tolerance():
    result = fd.minimize(lambda x: math.cosh(x[0] - 1), [300], jac=lambda x: np.sinh(x - 1))
    assert result.x == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize("jac", [gradient, None])
def test_a_start_at_the_minimum_succeeds(jac):
    np.testing.assert_allclose(fd.minimize(value, FIT, jac=jac).x, FIT, atol=1e-7)


def test_the_function_may_be_undefined_outside_its_domain():
    cost = np.array([0.1, 3, 20])
    result = fd.minimize(lambda x: (cost @ x - np.log(x).sum(), cost - 1 / x), [5, 5, 5], jac=True)
    np.testing.assert_allclose(result.x, 1 / cost, rtol=1e-4)


@pytest.mark.parametrize("jac", [gradient, None])
@pytest.mark.parametrize(
    "bounds",
    [(0, 0.1), [(0, 0.1)] * 4, np.tile([0, 0.1], (4, 1)), scipy.optimize.Bounds(ZERO, 0.1)],
)
def test_bounds_hold_at_every_call(bounds, jac):
    def fenced(x):
        assert x.min() >= 0 and x.max() <= 0.1
        return value(x)

    expected = scipy.optimize.lsq_linear(B, D, (0, 0.1), method="bvls").x
    result = fd.minimize(fenced, ZERO - 5, jac=jac, bounds=bounds)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_a_projection_needs_no_penalty():
    target = np.array([[3.0, 0], [4, 0]])
    result = fd.minimize(
        lambda x: (np.sum((x - target) ** 2), 2 * (x - target)),
        np.ones((2, 2)),
        jac=True,
        prox=lambda v, step: v / max(1, np.linalg.norm(v)),
    )
    np.testing.assert_allclose(result.x, target / 5, atol=1e-3)


def test_careless_functions_change_nothing():
    buffer, start = np.empty(4), np.ones(4)

    def careless(x, d):
        result, buffer[:] = value(x, d), gradient(x, d)
        x[:] = np.nan
        return np.array([result]), buffer

    np.testing.assert_allclose(fd.minimize(careless, start, 2 * D, jac=True).x, 2 * FIT, atol=1e-6)
    assert np.all(start == 1)


@pytest.mark.parametrize("method", _BY_NAME)
def test_no_false_success(method):
    options = {"method": method, "max_iter": 500}
    unsolved(lambda x: (x.sum(), np.ones(4)), ZERO, jac=True, **options)
    unsolved(value, FIT + 0.01, jac=lambda x: gradient(x + 1), **options)
    unsolved(lambda x: x.max() + x @ x / 2, np.ones(3), **options)


@pytest.mark.parametrize("max_iter", [0, 3, 30])
def test_the_gap_is_a_bound_before_the_end(max_iter):
    result = unsolved(absolute, ZERO, jac=True, max_iter=max_iter)
    assert (result.status, result.nit) == ("iteration_limit", max_iter)
    least = fd.minimize(absolute, ZERO, jac=True)
    assert np.linalg.norm(least.x - result.x) <= 1
    assert result.fun - least.fun <= result.gap


def test_limits_and_too_small_a_constant():
    assert unsolved(both, ZERO, jac=True, time_limit=0).status == "time_limit"
    assert unsolved(both, ZERO, jac=True, method="fgm", L=0.1).status == "stalled"


def test_rule_15():
    result = fd.minimize(both, ZERO, jac=True, tol=0.5, eps=1e-3, eps_tilde=1e-9)
    assert result.success and value(result.x) - value(FIT) <= result.gap <= 1e-3


def test_callbacks_follow_scipy(capsys):
    seen = []

    def record(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = fd.minimize(both, ZERO, jac=True, callback=record, progress=True)
    assert (result.status, result.nit, result.success) == ("stopped", 3, False)
    assert [state.fun for state in seen] == [value(state.x) for state in seen]
    assert capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (fd.minimize, {}),
        (fd.minimize, {"method": "fgm", "L": 60, "maxiter": 5000}),
        (fd.methods.Auto(), {}),
        (fd.methods.Adaptive(), {}),
        (fd.methods.FGM(L=60), {"steps": "exact"}),
        (fd.methods.Subgradient(), {"disp": False}),
    ],
)
def test_as_a_custom_method_of_scipy(method, options):
    result = scipy.optimize.minimize(
        lambda x, d: (value(x, d), gradient(x, d)),
        ZERO,
        args=(-D,),
        jac=True,
        bounds=[(0, None)] * 4,
        tol=1e-8,
        method=method,
        options=options,
    )
    assert result.success
    assert method is fd.minimize or result["status"] == 0
    np.testing.assert_allclose(result.x, scipy.optimize.nnls(B, -D)[0], atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"x0": [0, np.nan, 0, 0]}, ValueError, r"x0\[1\]"),
        ({"x0": []}, ValueError, "at least one"),
        ({"fun": 3}, TypeError, "fun must be a function"),
        ({"fun": value}, TypeError, r"\(value, gradient\)"),
        ({"jac": None}, TypeError, "pass jac=True"),
        ({"jac": ZERO}, TypeError, "jac must be"),
        ({"fun": lambda x: (x, x)}, ValueError, "one number"),
        ({"fun": lambda x: (1.0, x[:2])}, ValueError, "gradient has shape"),
        ({"fun": lambda x: (np.nan, x)}, ValueError, "finite at x0"),
        ({"method": "newton"}, ValueError, "Its methods are: auto"),
        ({"method": fd.methods.CG()}, ValueError, "Its methods are: auto"),
        ({"mu": 1}, TypeError, "'mu' is no argument"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "3 pairs"),
        ({"bounds": (ZERO, None)}, ValueError, "Bounds"),
        ({"bounds": [(0, 1)] * 3 + [(2, 1)]}, ValueError, r"bounds\[3\]"),
        ({"bounds": (0, 0.1), "total": 1}, ValueError, "allow only"),
        ({"prox": lambda v, step: v / (1 + step)}, ValueError, "give penalty"),
        ({"prox": np.maximum, "total": 1}, ValueError, "cannot be combined"),
        ({"penalty": np.sum}, ValueError, "needs its prox"),
        ({"constraints": {"type": "eq"}}, ValueError, "fastdual.solve"),
        ({"oracle_error": -1}, ValueError, "oracle_error"),
        ({"tol": 0}, ValueError, "tol"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        fd.minimize(**{"fun": both, "x0": ZERO, "jac": True} | changes)
