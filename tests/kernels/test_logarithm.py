import numpy as np

from fastdual._kernels.logarithm import logarithm


def test_it_agrees_with_numpy_over_the_whole_range():
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, 5e-324, 1.0, 1.7e308, np.inf, -1.0, -np.inf, np.nan]
    values = np.r_[10 ** rng.uniform(-320, 308, 9000), rng.normal(1, 1e-4, 9000), edges]
    values.flags.writeable = False
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(logarithm(values), np.log(values), rtol=1e-15)
