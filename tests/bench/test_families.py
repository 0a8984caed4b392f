"""A wrong check, or a script that cannot finish, would make the families' ratios false."""

import math

import pytest

from bench.accuracy import TOL
from bench.families import FAMILIES, make
from bench.families.scripts import SCRIPTS, race


@pytest.mark.parametrize("name", FAMILIES)
def test_we_and_the_script_solve_a_small_instance(name):
    instance = make(name, 0.01)
    result = instance.solve(threads=1)
    instance.require_solved(result)
    assert instance.error(1.01 * result.x, result.y) > TOL
    assert instance.error(result.x, 0.9 * result.y) > TOL
    assert race(SCRIPTS[name], instance, 100.0) < math.inf


def test_a_script_that_is_late_has_no_time():
    assert race(SCRIPTS["table-3"], make("table-3", 0.01), 0.0) == math.inf
