import numpy as np
import pytest
from scipy import stats

from backforce.kernels.random import fill_normals
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.random_streams import generator, lane_states


def normals(count, seed=1, purpose="white"):
    out = aligned_zeros((count, LANES))
    fill_normals(lane_states(seed, range(LANES), purpose), out, count // 2)
    return out


@pytest.fixture(scope="module")
def many():
    return normals(2**20)


def test_the_state_follows_numpy_sfc64_bit_for_bit():
    state = lane_states(7, range(40, 48), "white")
    fill_normals(state, aligned_zeros((1000, LANES)), 500)
    for lane in range(LANES):
        reference = generator(7, 40 + lane, "white").bit_generator
        reference.random_raw(1000)
        assert np.array_equal(state[:, lane], reference.state["state"]["state"])


def test_normals_are_box_muller_of_those_bits_to_rounding():
    drawn = normals(20_000)
    for lane in range(LANES):
        raw = generator(1, lane, "white").bit_generator.random_raw(20_000)
        radius = np.sqrt(-2 * np.log(1 - (raw[::2] >> 12) / 2**52))
        angle = np.pi * ((raw[1::2] >> 12) / 2**52 - 0.5)
        mirrored = np.where(raw[1::2] & 1, -1, 1)
        assert np.abs(drawn[::2, lane] - mirrored * radius * np.cos(angle)).max() < 1e-14
        assert np.abs(drawn[1::2, lane] - radius * np.sin(angle)).max() < 1e-14


@pytest.mark.parametrize("order", range(1, 9))
def test_moments(many, order):
    spread = np.sqrt((stats.norm.moment(2 * order) - stats.norm.moment(order) ** 2) / many.size)
    assert abs(np.mean(np.prod([many] * order, axis=0)) - stats.norm.moment(order)) < 4 * spread


@pytest.mark.parametrize("threshold", [2, 3, 4, 4.5])
@pytest.mark.parametrize("side", [1, -1])
def test_tails(many, threshold, side):
    count = int(np.count_nonzero(side * many > threshold))
    assert stats.binomtest(count, many.size, stats.norm.sf(threshold)).pvalue > 1e-4


@pytest.mark.parametrize("transform", [np.positive, np.square])
def test_streams_and_neighbouring_draws_are_independent(many, transform):
    count = 2**17
    others = normals(count, seed=2), normals(count, purpose="other")
    columns = np.hstack([many[:count], many[1 : count + 1], *others])
    correlation = np.corrcoef(transform(columns).T) - np.eye(columns.shape[1])
    assert np.abs(correlation).max() < 4.7 / np.sqrt(count)
