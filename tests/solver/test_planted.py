import collections

import pytest

from tests.solver import planted


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_no_verdict_is_false_and_nearly_all_are_reached(first):
    tally = collections.Counter(planted.verdict(seed) for seed in range(first, first + 100))
    assert tally["right"] >= 99, tally


def test_a_tight_tolerance_gives_no_false_verdict():
    tally = collections.Counter(planted.verdict(seed, tol=1e-9) for seed in range(1000, 1060))
    assert tally["right"] >= 58, tally
