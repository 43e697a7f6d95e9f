"""Cycle counting against ASTM E1049's example, closed forms and the `rainflow` package."""

import tracemalloc

import numpy as np
import pytest
import rainflow
from hypothesis import given, strategies as st

import backforce as bf
from backforce.records.rainflow import CycleCounter

NOISE = np.random.default_rng(0).standard_normal(100_000)


def weighted(cycles, slope):
    return sum(count * size**slope for size, count in cycles)


def test_the_example_of_the_standard():
    counted = bf.count_cycles([-2, 1, -3, 5, -1, 3, -4, 4, -2], 1, bf.Fatigue(3))
    printed = {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}
    counts, edges = counted.histogram
    assert {edge: count for count, edge in zip(counts, edges, strict=False) if count} == printed
    assert counted.equivalent_range == pytest.approx((weighted(printed.items(), 3) / 9) ** (1 / 3))


@pytest.mark.parametrize("slope", [1, 3.5, 4])
@pytest.mark.parametrize("values", [NOISE, NOISE.cumsum(), NOISE.round()], ids=range(3))
def test_long_signals_against_the_package(values, slope):
    theirs, ours = rainflow.count_cycles(values), bf.count_cycles(values, 50, bf.Fatigue(slope))
    assert ours.weighted_sum == pytest.approx(weighted(theirs, slope), rel=1e-12)
    counts, edges = ours.histogram
    sizes, numbers = np.transpose(theirs)
    np.testing.assert_array_equal(counts, np.histogram(sizes, edges, weights=numbers)[0])


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=60), st.integers(1, 9), st.booleans())
def test_ties_gaps_and_the_size_of_the_blocks_change_nothing(levels, block, repeat):
    values, fatigue = np.array(levels, float), bf.Fatigue(3, residue="repeat" if repeat else "half")
    with_gaps, counter = np.insert(values, [0, 1, len(values) // 2], np.nan), CycleCounter(fatigue)
    for start in range(0, len(with_gaps), block):
        counter.add(with_gaps[start : start + block])
        counter.result(1)
    if repeat:  # The standard's rule for a repeating history: start and end at its peak.
        values = np.append(np.roll(values, -values.argmax()), values.max())
    assert counter.result(1).weighted_sum == weighted(rainflow.count_cycles(values), 3)


@pytest.mark.parametrize(("size", "life"), [(142e6, 2e6 / 8), (71e6, 2e6), (26.155e6, 5e6 * 32)])
def test_the_damage_on_a_curve_of_two_slopes(size, life):
    """Detail 71 of EN 1993-1-9, whose knee lies at 52.31 MPa."""
    curve = bf.Fatigue(3, strength=71e6, second_slope=5, knee=5e6)
    counted = bf.count_cycles(size / 2 * np.cos(np.pi * np.arange(201)), 2, curve)
    assert counted.damage == pytest.approx(100 / life, rel=1e-3)
    both = sum([counted, counted])
    assert (both.damage, both.count) == (2 * counted.damage, 200)
    assert both.equivalent_range == pytest.approx(size, rel=2e-3)


def test_memory_does_not_grow_with_the_record():
    counter = CycleCounter(bf.Fatigue(4))
    counter.add(NOISE)
    tracemalloc.start()
    for _ in range(50):
        counter.add(NOISE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < NOISE.nbytes


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: bf.Fatigue(0.25), "exponent m"),
        (lambda: bf.Fatigue(3, second_slope=5), "add strength"),
        (lambda: bf.Fatigue(3, 1.0, 1e8, 5), "first slope"),
        (lambda: bf.count_cycles(np.ones((5, 2)), 1, bf.Fatigue(3)), "one signal"),
        (lambda: bf.count_cycles([0, np.inf], 1, bf.Fatigue(3)), "infinite"),
    ],
)
def test_a_slip_is_named(call, phrase):
    with pytest.raises(bf.InputError, match=phrase):
        call()
