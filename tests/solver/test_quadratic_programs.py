import pytest

from bench import qp_set

NAMES = "AUG2DC AUG3DCQP BOYD1 CONT-050 HS118 HS21 HUESTIS KSIP LISWET2 QPCBLEND QPCBOEI1 YAO"


@pytest.mark.parametrize("name", NAMES.split())
def test_the_published_optimum_is_reached(data, name):
    program = qp_set.load(name)
    result = program.solve(tol=1e-9, max_iter=1500)
    low, high = program.bounds
    assert result.success
    assert ((low <= result.x) & (result.x <= high)).all()
    assert program.residual(result.x) <= 1.001e-9
    assert program.value(result.x) == pytest.approx(qp_set.published_optima()[name], rel=1e-5)
