import numpy as np
from hypothesis import example, given, strategies as st

from backforce.kernels.fft import plan_fft, transform
from backforce.kernels.simd import LANES


@given(st.integers(2, 700))
@example(2048)
@example(7 * 1024)
@example(2 * 131)
def test_any_length_matches_numpy(length):
    data = np.random.default_rng(length).standard_normal((length, 2, LANES))
    expected = np.fft.fft(data[:, 0] + 1j * data[:, 1], axis=0)
    plan = plan_fft(length)
    transform(data, plan.passes, plan.roots, plan.scratch)
    found = (data[:, 0] + 1j * data[:, 1])[plan.position]
    assert np.abs(found - expected).max() < 1e-13 * np.abs(expected).max()
