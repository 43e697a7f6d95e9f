"""Sums and collections over realisations, in one process."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from parallel.programs import rows

from backforce.errors import InputError, Interrupted
from backforce.parallel.campaign import collected, summed
from backforce.parallel.monitor import Monitor
from backforce.parallel.tree_sum import RowList, TreeSum

ROWS = rows(0, 200)


def stored(start, stop):
    return ROWS[start:stop]


def pairwise(terms):
    """The tree, by its definition: split at the largest power of two below the count."""
    if len(terms) == 1:
        return terms[0]
    half = 2 ** math.ceil(math.log2(len(terms)) - 1)
    return pairwise(terms[:half]) + pairwise(terms[half:])


class Memory(Monitor):
    def __init__(self, saved=None, stop_at=math.inf):
        self.saved, self.stop_at, self.most_rows = saved, stop_at, 0

    def restore(self):
        return self.saved

    def update(self, done, total, state):
        self.saved = state()
        self.most_rows = max(self.most_rows, len(self.saved["spans"]))
        if done >= self.stop_at:
            raise Interrupted

    def finish(self, state):
        self.saved = state


@given(st.integers(1, 200), st.integers(1, 70))
def test_the_sum_is_the_fixed_tree_for_any_grain(count, grain):
    def work(start, stop):
        assert 0 < stop - start <= grain
        return ROWS[start:stop]

    np.testing.assert_array_equal(summed(work, count, grain=grain).values, pairwise(ROWS[:count]))


def test_the_rows_of_these_tests_show_a_change_of_order():
    assert not np.array_equal(pairwise(ROWS), ROWS.cumsum(axis=0)[-1])


@given(st.sets(st.integers(1, 199)), st.randoms(), st.sampled_from([TreeSum, RowList]))
def test_neither_the_order_of_arrival_nor_saving_changes_a_bit(cuts, random, kind):
    edges = [0, *sorted(cuts), 200]
    pieces = list(itertools.pairwise(edges))
    random.shuffle(pieces)
    ledger = kind()
    for start, stop in pieces:
        state, ledger = ledger.state(), kind()
        ledger.restore(state)
        ledger.add_rows(start, ROWS[start:stop])
    np.testing.assert_array_equal(ledger.values(), pairwise(ROWS) if kind is TreeSum else ROWS)


@given(st.integers(0, 90), st.integers(91, 150), st.integers(150, 200), st.integers(1, 9))
@pytest.mark.parametrize(("run", "expected"), [(summed, pairwise), (collected, np.array)])
def test_interrupting_and_then_extending(run, expected, stop_at, first, second, grain):
    watch = Memory(stop_at=stop_at)
    with pytest.raises(Interrupted):
        run(stored, first, grain=grain, watch=watch)
    watch = Memory(watch.saved)
    assert run(stored, first, grain=8, watch=watch).resumed >= stop_at
    extended = run(stored, second, grain=grain, watch=Memory(watch.saved))
    assert extended.resumed == first
    np.testing.assert_array_equal(extended.values, expected(ROWS[:second]))


def test_only_the_gaps_of_a_checkpoint_are_computed():
    ledger, asked = TreeSum(), []
    ledger.add_rows(3, ROWS[3:10])
    ledger.add_rows(17, ROWS[17:19])

    def work(start, stop):
        asked.extend(range(start, stop))
        return ROWS[start:stop]

    outcome = summed(work, 20, grain=4, watch=Memory(ledger.state()))
    assert asked == [0, 1, 2, *range(10, 17), 19]
    np.testing.assert_array_equal(outcome.values, pairwise(ROWS[:20]))


def test_the_state_grows_only_with_the_logarithm_of_the_count():
    watch = Memory()
    total = summed(lambda a, b: np.ones((b - a, 1)), 10**6, grain=1000, watch=watch)
    assert total.values == 10**6
    assert watch.most_rows <= 20


def test_a_campaign_cannot_shrink():
    watch = Memory()
    summed(stored, 20, watch=watch)
    with pytest.raises(InputError, match="reaches realisation 20, beyond the 10"):
        summed(stored, 10, watch=Memory(watch.saved))


@pytest.mark.parametrize("count", [0, -1, 10**13])
def test_absurd_counts_are_refused(count):
    with pytest.raises(InputError, match="cannot be run"):
        summed(stored, count)


def test_more_rows_than_memory_holds_are_refused_with_the_estimate():
    with pytest.raises(InputError, match="needs about 160 TB"):
        collected(lambda start, stop: np.zeros((stop - start, 5000)), 10**9)


def test_work_that_returns_too_few_rows_is_caught():
    with pytest.raises(ValueError, match="returned 1 rows"):
        summed(lambda start, stop: ROWS[:1], 16, grain=4)
