import numpy as np
import pytest
from scipy import special

from pt_bridge.paper.r_stream import quantiles, workspace
from tests.helpers import close, in_r
from tests.paper.stream import RStream

SEEDS = [0, 1, -7, 120_000_001, 2**31 - 1]
SAMPLES = [(1, 1), (2, 2), (240, 120), (256, 256), (257, 3), (32_768, 9), (32_769, 9), (70_000, 2000)]


def test_values_that_r_prints():
    assert RStream(1).runif(3) == pytest.approx([0.2655087, 0.3721239, 0.5728534], abs=5e-8)
    assert RStream(42).rnorm(3) == pytest.approx([1.37095845, -0.56469817, 0.36312841], abs=5e-9)
    assert RStream(123).sample(10, 10).tolist() == [3, 10, 2, 8, 6, 9, 1, 7, 5, 4]


@pytest.mark.r
@pytest.mark.parametrize("seed", SEEDS)
def test_a_mixed_sequence_against_live_r(seed):
    samples = ", ".join(f"sample({n}, {size})" for n, size in SAMPLES)
    theirs = in_r(f"set.seed({seed}); c(runif(1501), {samples}, rnorm(200000), runif(5))")
    stream = RStream(seed)
    exact = np.concatenate([stream.runif(1501), *(stream.sample(*one) for one in SAMPLES)])
    np.testing.assert_array_equal(exact, theirs[: len(exact)])
    np.testing.assert_array_max_ulp(stream.rnorm(200_000), theirs[len(exact) : -5], maxulp=2)
    np.testing.assert_array_equal(stream.runif(5), theirs[-5:])


def test_all_three_ranges_of_the_normal_quantile():
    p = np.concatenate([np.geomspace(1e-18, 0.49, 500), 1 - np.geomspace(1e-15, 0.49, 500)])
    quantiles(p, found := np.empty(len(p)), *workspace.py_func(len(p))[1:])
    assert found == close(special.ndtri(p), 5e-15)
