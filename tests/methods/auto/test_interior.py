"""Problems that are nearly linear programs: degenerate, badly scaled or nearly dependent."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import fastdual as fd
from bench import netlib, qp_set
from tests.shapes import grid_incidence


@pytest.mark.parametrize(
    ("n", "objective"), [(8, fd.Quadratic(bounds=(0, None))), (6, fd.Entropy())]
)
def test_a_chain_in_which_each_unknown_is_ten_times_the_last(n, objective):
    result = fd.solve(objective, np.eye(n) - 10 * np.eye(n, k=-1), lower=np.eye(n)[0])
    assert result.success
    np.testing.assert_allclose(result.x, 10.0 ** np.arange(n), rtol=1e-4)


def test_a_flow_whose_nodes_all_start_far_below_their_floors():
    rng, A = np.random.default_rng(0), grid_incidence(70)
    b, cost = np.zeros(A.shape[0]), rng.uniform(20, 40, A.shape[1])
    b[rng.choice(len(b), 48, replace=False)] = np.outer([1, -1], rng.lognormal(size=24)).ravel()
    result = fd.solve(fd.Entropy(cost=cost), A, b, max_iter=150)
    assert result.success
    np.testing.assert_allclose(result.x, np.exp(-cost - A.T @ result.y), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(A @ result.x, b, atol=1e-4)


@pytest.mark.parametrize(
    ("curve", "order", "m"), [(np.sqrt, 2, 3000), (np.exp, 2, 3000), (np.sqrt, 3, 1000)]
)
def test_a_chain_of_differences_is_solved_to_nine_digits(curve, order, m):
    program = qp_set.chain(curve, order, m)
    result = program.solve(tol=1e-9, max_iter=600)
    assert result.success and program.residual(result.x) <= 1e-9 and result.y.max() <= 0
    dual = program.constant - np.sum((program.cost + program.A.T @ result.y) ** 2) / 2
    assert program.value(result.x) == pytest.approx(dual, rel=1e-6)


def test_boundary_control_on_the_grid_of_cont_050():
    program = qp_set.boundary_control(50)
    result = program.solve(tol=1e-9, max_iter=200)
    assert result.success and program.residual(result.x) <= 1e-9
    assert program.value(result.x) == pytest.approx(-4.5638509, rel=1e-6)


@pytest.mark.filterwarnings("ignore:Infeasible")
@pytest.mark.parametrize("entropy", [False, True])
@pytest.mark.parametrize("name", ["agg", "boeing1", "forplan", "perold", "vtpbase"])
def test_projections_on_netlib_polyhedra(data, name, entropy):
    projection = netlib.load(name, entropy)
    assert projection.confirms(projection.solve(max_iter=400))


def test_nearly_dependent_features():
    rng = np.random.default_rng(3)
    features = expit(
        rng.normal(size=(150, 2)) @ rng.normal(size=(2, 800)) + rng.normal(size=(150, 1))
    )
    b = features @ rng.dirichlet(np.full(800, 0.3))
    result = fd.solve(fd.Entropy(total=1), features, b, max_iter=1000)
    assert result.success
    np.testing.assert_allclose(features @ result.x, b, rtol=1e-6)
    exponents = -features.T @ result.y
    dual = -result.y @ b - exponents.max() - np.log(np.exp(exponents - exponents.max()).sum())
    assert result.x @ np.log(result.x + 1e-300) == pytest.approx(dual, rel=1e-5)


@pytest.mark.parametrize("price", [1e3, 1e20])
def test_one_outlying_cost_starts_no_stages(price):
    rng = np.random.default_rng(1)
    A = sp.random_array((100, 2000), density=0.03, random_state=rng, format="csr").ceil()
    first = np.arange(2000) == 0
    b = A @ (rng.lognormal(size=2000) * ~first)
    found, barred = (
        fd.solve(fd.Entropy(cost=np.where(first, c, 0)), A, b) for c in (price, np.inf)
    )
    assert found.success and found.nfev <= 2 * barred.nfev
    np.testing.assert_allclose(found.x, barred.x, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Reached")
def test_short_runs_that_end_within_the_stages_add_up_to_a_solve():
    cost, result = np.random.default_rng(1).random((40, 50)), None
    for _ in range(40):
        result = fd.optimal_transport(None, None, cost, 1e-4, max_iter=20, warm_start=result)
        if result.success:
            break
    assert result.success
    np.testing.assert_allclose(result.x.sum(axis=1), 1 / 40, rtol=1e-6)
    np.testing.assert_allclose(result.x.sum(axis=0), 1 / 50, rtol=1e-6)
