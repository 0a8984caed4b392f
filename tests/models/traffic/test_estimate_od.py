import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd


def town(zones=7, links=9, seed=0, empty=0.0, ones=False):
    """A prior, shares, and a true table with the prior's zeros."""
    rng = np.random.default_rng(seed)
    prior = rng.uniform(5, 90, (zones, zones)) * (rng.random((zones, zones)) >= empty)
    shares = (rng.random((links, zones**2)) < 0.3) * 1.0
    if not ones:
        shares *= rng.uniform(0.2, 1, shares.shape)
    return prior, sp.csr_array(shares), prior * rng.lognormal(0, 0.5, prior.shape)


def totals(table):
    return {"productions": table.sum(1), "attractions": table.sum(0)}


def assert_has_entropy_form(x, prior, shares, y):
    """x is the prior, scaled by a factor for each count, origin and destination."""
    links, zones = shares.shape[0], len(prior)
    slopes = (shares.T @ y[:links]).reshape(prior.shape)
    if len(y) > links:
        slopes += y[links : links + zones, None] + y[links + zones :]
    np.testing.assert_allclose(x, prior * np.exp(-slopes), rtol=1e-9)


@pytest.mark.parametrize("empty", [0.0, 0.2, 0.6])
@pytest.mark.parametrize("with_totals", [False, True])
def test_exact_counts_and_totals_are_met_at_the_optimum(empty, with_totals):
    prior, shares, truth = town(12, empty=empty)
    counts = shares @ truth.ravel()
    result = fd.estimate_od(prior, shares, counts, **(totals(truth) if with_totals else {}))
    assert result.success
    np.testing.assert_allclose(shares @ result.x.ravel(), counts, rtol=2e-6)
    assert_has_entropy_form(result.x, prior, shares, result.y)
    if with_totals:
        np.testing.assert_allclose(result.x.sum(1), truth.sum(1), rtol=2e-6)
        np.testing.assert_allclose(result.x.sum(0), truth.sum(0), rtol=2e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_one_side_of_the_totals_on_a_rectangular_table(axis):
    prior = np.arange(1.0, 7).reshape(2, 3)
    sums = [[20.0, 10.0], [9.0, 14.0, 3.0]][axis]
    side = {("productions", "attractions")[axis]: sums}
    result = fd.estimate_od(prior, [[0, 1, 0, 0, 0, 0]], [11], **side)
    np.testing.assert_allclose(result.x.sum(1 - axis), sums, rtol=2e-6)
    assert result.x[0, 1] == pytest.approx(11, rel=2e-6)


def test_a_large_matrix_of_ones_gives_what_solve_gives():
    rng = np.random.default_rng(1)
    prior = rng.uniform(1, 9, (600, 600))
    shares = sp.random_array((20, prior.size), density=0.05, random_state=rng, format="csc")
    shares.data[:] = 1
    truth = prior * rng.lognormal(0, 0.5, prior.shape) * rng.uniform(1, 2, 600)
    result = fd.estimate_od(prior, shares, shares @ truth.ravel(), **totals(truth))
    np.testing.assert_allclose(shares @ result.x.ravel(), shares @ truth.ravel(), rtol=2e-6)
    np.testing.assert_allclose(result.x.sum(0), truth.sum(0), rtol=2e-6)
    assert_has_entropy_form(result.x, prior, shares, result.y)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array])
def test_a_sparse_prior_gives_a_table_of_its_own_kind(kind):
    prior, shares, truth = town(empty=0.3)
    counts, given = shares @ truth.ravel(), kind(prior)
    result = fd.estimate_od(given, shares.tocsc(), counts, tol=1e-10, **totals(truth))
    dense = fd.estimate_od(prior, shares.toarray(), counts, tol=1e-10, **totals(truth))
    assert type(result.x) is kind
    np.testing.assert_allclose(result.x.toarray(), dense.x, rtol=1e-6)
    assert (given.toarray() == prior).all()


def test_a_sparse_prior_of_many_zones_is_never_made_dense():
    zones = 40_000
    prior = sp.coo_array(([4.0, 6.0, 5.0], ([0, 7, zones - 1], [9, 3, 2])), (zones, zones))
    cells = [5, 9, 7 * zones + 3, zones**2 - 1]
    shares = sp.csr_array(([1.0] * 4, cells, [0, 4]), (1, zones**2))
    np.testing.assert_allclose(fd.estimate_od(prior, shares, [20]).x.data, [8, 12, 5], rtol=1e-5)


def test_a_flat_prior_gives_a_flat_table():
    result = fd.estimate_od([1, 2, 3, 4], [[0, 1, 0, 0]], [5], productions=[8, 14])
    np.testing.assert_allclose(result.x, [3, 5, 6, 8], rtol=1e-5)


def test_the_fit_is_reported_before_and_after():
    prior, shares, truth = town()
    counts, sigma = shares @ truth.ravel(), np.linspace(0, 40, 9)
    result = pickle.loads(pickle.dumps(fd.estimate_od(prior, shares, counts, sigma=sigma)))
    for table, flow, geh in [
        (prior, result.prior_flow, result.prior_geh),
        (result.x, result.flow, result.geh),
    ]:
        own = shares @ table.ravel()
        np.testing.assert_allclose(flow, own)
        np.testing.assert_allclose(geh, np.sqrt(2 * (own - counts) ** 2 / (own + counts)), 0, 1e-9)
    np.testing.assert_allclose(result.flow - counts, sigma**2 * result.y, atol=2e-3)
    assert_has_entropy_form(result.x, prior, shares, result.y)


def test_bands_move_a_flow_only_as_far_as_they_must():
    prior, shares = [[1, 100], [50, 70]], np.eye(4)[1:]
    bands = {"lower": [120, 40, 0], "upper": [130, 60, 30]}
    result = fd.estimate_od(prior, shares, [125, np.nan, np.nan], **bands)
    np.testing.assert_allclose(result.flow, [120, 50, 30], rtol=1e-5)
    np.testing.assert_allclose(result.geh, [5 / 122.5**0.5, 0, 0], atol=1e-3)
    np.testing.assert_allclose(result.prior_geh[1:], [0, 40 / 50**0.5])
    np.testing.assert_allclose(fd.estimate_od(prior, shares, upper=60).flow, [60, 50, 60], 1e-5)


def test_a_count_of_zero_empties_its_pairs():
    result = fd.estimate_od([[1, 2], [3, 4]], [[0, 0.5, 0, 0], [0, 1, 1, 0]], [0, 9])
    assert result.x[0, 1] == 0
    assert result.x[1, 0] == pytest.approx(9, rel=1e-5)
    assert result.geh[0] == 0


def test_a_warm_start_saves_passes():
    prior, shares, truth = town(20, 40)
    counts = shares @ truth.ravel()
    first = fd.estimate_od(prior, shares, counts, **totals(truth))
    again = fd.estimate_od(prior, shares, counts, warm_start=first, **totals(truth))
    assert again.nit == 0 < first.nit


@pytest.mark.parametrize("empty", [0.0, 0.7])
def test_a_callback_sees_a_table(empty):
    prior, shares, truth = town(empty=empty)
    seen = []
    fd.estimate_od(prior, shares, shares @ truth.ravel(), callback=lambda p: seen.append(p.x))
    assert {table.shape for table in seen} == {prior.shape}


class TestConflicts:
    # Zone 0 reaches zones 1 and 2 through a junction. Link 3 goes from zone 2 to zone 1.
    prior = np.array([[0, 60.0, 40], [0, 0, 0], [0, 30, 0]])
    shares = np.zeros((4, 9))
    shares[[0, 0, 1, 2, 3], [1, 2, 1, 2, 7]] = 1

    def infeasible(self, shares, counts, **options):
        with pytest.warns(fd.ConvergenceWarning) as caught:
            result = fd.estimate_od(self.prior, shares, counts, **options)
        assert result.status == "infeasible"
        assert [str(warning.message) for warning in caught] == [result.message]
        assert caught[0].filename == __file__
        return result

    def test_counts_into_and_out_of_a_node_that_disagree(self):
        counts = [100, 70, 50, 35]
        result = self.infeasible(self.shares, counts)
        assert result.conflict.tolist() == [0, 1, 2]
        assert "links 0, 1 and 2" in result.message
        assert "sigma" in result.message
        named = self.infeasible(self.shares, counts, labels=["a->j", "j->b", "j->c", "c->b"])
        assert "a->j, j->b and j->c cannot" in named.message
        soft = fd.estimate_od(self.prior, self.shares, counts, sigma=2)
        assert soft.success
        assert 100 < soft.flow[0] < 120

    def test_a_count_above_its_zone_total_names_both(self):
        result = self.infeasible(self.shares[3:], [35], productions=[100, 0, 20], zones=[7, 3, 12])
        assert "the count on link 0, and the production of zone 12 cannot" in result.message
        assert result.conflict.tolist() == [0, 3]

    def test_a_total_for_a_zone_with_no_trips_names_the_zone(self):
        result = self.infeasible(self.shares[3:], [35], attractions=[5, 90, 40], zones=list("abc"))
        assert "the attraction of zone a cannot" in result.message

    def test_a_table_from_a_file_brings_its_ids(self):
        ids = np.array([30, 10, 20])
        with pytest.warns(fd.ConvergenceWarning, match="production of zone 10"):
            fd.estimate_od(
                fd.io.Matrix(self.prior, ids, ids), self.shares[3:], 35, productions=35 * np.ones(3)
            )

    def test_every_count_on_an_unused_link_is_named(self):
        shares = np.vstack([self.shares[3:], np.zeros((3, 9)), np.eye(9)[3]])
        counts = [35, 80, 0, 10, 20]
        hard = self.infeasible(shares, counts)
        with pytest.warns(UserWarning, match="No path uses links 1 and 3"):
            soft = fd.estimate_od(self.prior, shares, counts, sigma=1)
        assert soft.success
        assert soft.flow[0] == pytest.approx(34.85, abs=0.01)
        for result in hard, soft:
            assert "No path uses links 1 and 3" in result.message
            assert "No trips of the prior use link 4" in result.message
            assert result.unused.tolist() == [1, 2, 3, 4]

    @pytest.mark.parametrize("kind", [np.array, sp.csr_array])
    def test_an_empty_prior_is_infeasible(self, kind):
        with pytest.warns(fd.ConvergenceWarning, match="No trips of the prior use link 0"):
            result = fd.estimate_od(kind(np.zeros((3, 3))), self.shares[:1], [5])
        assert result.x.shape == (3, 3)


class TestTotals:
    prior, shares = np.array([[1.0, 2, 3], [4, 5, 7]]), np.eye(6)[:1]

    def estimate(self, attractions, **options):
        sides = {"productions": [40, 60], "attractions": attractions}
        return fd.estimate_od(self.prior, self.shares, [12], **sides, **options)

    def test_sums_that_differ_give_both_and_the_option(self):
        with pytest.raises(ValueError, match=r"100\b.*101\b.*rescale"):
            self.estimate([50, 31, 20])

    def test_sums_that_differ_by_rounding_pass(self):
        result = self.estimate(np.float32([100 / 3] * 3))
        np.testing.assert_allclose(result.x.sum(0), 100 / 3, rtol=2e-6)

    def test_rescaling(self):
        reverse = self.estimate([50, 31, 20], rescale="productions")
        np.testing.assert_allclose(reverse.x.sum(1), [40.4, 60.6], rtol=2e-6)
        result = self.estimate([50, 31, 20], rescale=True)
        np.testing.assert_allclose(result.x.sum(1), [40, 60], rtol=2e-6)
        np.testing.assert_allclose(result.x.sum(0), np.array([50, 31, 20]) / 1.01, rtol=2e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior": [[1, -2], [3, 4]]}, r"prior\[0, 1\] is -2"),
        ({"prior": [[1, 2], [np.nan, 4]]}, r"prior\[1, 0\] is nan"),
        ({"prior": sp.csr_array([[0, 2], [-3, 4]])}, r"prior\[1, 0\] is -3"),
        ({"prior": [1, 2, 3]}, "zones by zones"),
        ({"incidence": np.ones((4, 2))}, r"shape \(4, 2\).* 4 pairs"),
        ({"incidence": [[1, 0, 0, 0], [0, 0, -1, 0]]}, r"incidence\[1, 2\] is -1"),
        ({"incidence": [[1, 0, 0, 0], [0, np.inf, 0, 0]]}, r"incidence\[1, 1\] is inf"),
        ({"counts": [1, 2, 3]}, "counts has shape .* 2 rows"),
        ({"counts": [1, np.nan]}, r"counts\[1\] is nan"),
        ({"counts": [-1, 2]}, r"counts\[0\] is -1"),
        ({"counts": None}, "give counts"),
        ({"sigma": [1, -1]}, r"sigma\[1\] is -1"),
        ({"lower": [1, 5], "upper": [2, 4]}, r"lower\[1\] is 5"),
        ({"productions": [1, 2, 3]}, "productions has length 3"),
        ({"attractions": [1, -2]}, r"attractions\[1\] is -2"),
        ({"zones": [1, 2, 3]}, "zones has length 3"),
        ({"labels": ["a"]}, "labels has length 1"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"prior": [[1, 2], [3, 4]], "incidence": np.eye(4)[:2], "counts": [1, 2]}
    with pytest.raises(ValueError, match=message):
        fd.estimate_od(**good | change)
