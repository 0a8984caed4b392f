"""Shares among the units that answered."""

import numpy as np
import pytest

import fastdual as fd

VOTE, SEX = ["yes", "no", "unsure", "yes", "no", "unsure", "yes", "no"], np.array([*"ffffmmmm"])
SHARES = {"vote": {"yes": 0.6, "no": 0.4, "unsure": None}, "sex": {"f": 0.45, "m": 0.55}}
YES, ANSWERED = np.equal(VOTE, "yes"), np.not_equal(VOTE, "unsure")


def test_a_free_level_keeps_its_weight():
    sample, totals = {"vote": VOTE, "sex": SEX}, {"(Intercept)": 80, **SHARES}
    result = fd.calibrate(sample, totals, rescale=True)
    w, X = (
        result.x,
        np.column_stack([np.ones(8), YES, ANSWERED & ~YES, ~ANSWERED, SEX == "f", SEX == "m"]),
    )
    assert (w.sum(), w[:4].sum(), w[YES].sum() / w[ANSWERED].sum()) == pytest.approx((80, 36, 0.6))
    # The optimum is exponential in the constraints' rows, of which the share is one.
    rows = np.column_stack([np.ones(8), SEX == "f", YES - 0.6 * ANSWERED])
    assert np.linalg.lstsq(rows, np.log(w))[1] < 1e-20
    np.testing.assert_allclose(w, np.exp(-X @ result.y))
    np.testing.assert_allclose(result.fit["total"], np.where(np.arange(6) == 3, np.nan, w @ X))
    assert fd.calibrate(sample, totals, rescale=True, warm_start=result).nit == 0


def test_missing_values_count_as_unanswered():
    sample = {"vote": [None if vote == "unsure" else vote for vote in VOTE]}
    with pytest.raises(ValueError, match=r"missing in row 2.*rescale=True"):
        fd.calibrate(sample, {"vote": {"yes": 60, "no": 40}})
    with pytest.warns(UserWarning, match="2 of the units have no 'vote'"):
        w = fd.calibrate(sample, {"vote": {"yes": 60, "no": 40}}, rescale=True).x
    assert (w.sum(), w[YES].sum() / w[ANSWERED].sum()) == pytest.approx((8, 0.6))
    assert w[2] == pytest.approx(1, rel=0.05)


def test_shares_without_rescale_get_a_warning():
    with pytest.warns(UserWarning, match=r"almost no weight for vote='unsure'.*rescale=True"):
        fd.calibrate({"vote": VOTE, "sex": SEX}, SHARES)


def test_a_band_on_a_share_is_refused():
    with pytest.raises(ValueError, match="no band on any"):
        fd.calibrate(
            {"vote": VOTE, "sex": SEX}, SHARES, upper={"vote": {"unsure": 1}}, rescale=True
        )


def test_a_sum_by_group_may_be_missing_in_other_groups():
    sample = {"works": ["yes", "yes", "no"], "pay": [1.0, 3.0, None]}
    w = fd.calibrate(sample, {("works", "pay"): {"yes": 14}}).x
    assert w == pytest.approx([w[0], w[0] ** 3, 1]) and w[0] + 3 * w[1] == pytest.approx(14)
    with pytest.raises(ValueError, match="missing or infinite in row 2"):
        fd.calibrate(sample, {("works", "pay"): {"yes": 14, "no": 2}})
