"""Constraints, enumeration and the simpler methods, against brute force."""

import itertools

import numpy as np
import scipy.linalg
from hypothesis import given, strategies as st

from backforce.placement.baselines import effective_independence, even_spacing, pivoted_qr
from backforce.placement.constraints import Constraints, Kind
from backforce.placement.exhaustive import Exhaustive, shares
from backforce.placement.pareto import undominated

KIND_OF = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2])
PLACES = np.array([1, 2, 3, 4, 1, 3, 5, 2, 6])


@st.composite
def constraints(draw):
    kinds = []
    for _ in range(3):
        least = draw(st.sampled_from([0, 0, 0, 1, 2]))
        most = draw(st.sampled_from([None, None, least, least + 1]))
        price, spacing = draw(st.sampled_from([0.1, 0.2, 0.5])), draw(st.sampled_from([0, 0.2]))
        kinds.append(Kind("kind", price, least, most, spacing))
    count = draw(st.integers(1, 5))
    fewest, most = draw(st.sampled_from([(count, count), (1, 9)]))
    budget, spacing = (
        draw(st.sampled_from([0.3, 0.7, 1.2, np.inf])),
        draw(st.sampled_from([0, 0.1])),
    )
    return Constraints(tuple(kinds), KIND_OF, fewest, most, budget, spacing, 0.1 * PLACES[:, None])


def allowed(constraints, spaced=True):
    """Every allowed layout, in whole tenths so that nothing is rounded."""
    for size in range(constraints.fewest, constraints.most + 1):
        for layout in itertools.combinations(range(9), size):
            kinds = [constraints.kinds[KIND_OF[i]] for i in layout]
            counts = np.bincount(KIND_OF[list(layout)], minlength=3)
            fits = sum(round(10 * kind.price) for kind in kinds) <= 10 * constraints.budget + 0.5
            for kind, count in zip(constraints.kinds, counts, strict=True):
                fits &= kind.at_least <= count <= (9 if kind.at_most is None else kind.at_most)
            for i, j in itertools.combinations(layout, 2) if spaced else ():
                own = constraints.kinds[KIND_OF[i]].spacing * (KIND_OF[i] == KIND_OF[j])
                fits &= abs(PLACES[i] - PLACES[j]) >= round(10 * max(own, constraints.spacing))
            if fits:
                yield layout


def used(layout):
    return tuple(int(i) for i in layout if i >= 0)


class Recorder:
    seconds = 0.02

    def __init__(self):
        self.seen = []

    def __call__(self, layouts):
        self.seen += map(used, layouts)
        return np.zeros(len(layouts))


@given(constraints())
def test_an_obstacle_is_named_exactly_when_there_is_one(constraints):
    assert (constraints.obstacle() is None) == any(allowed(constraints, spaced=False))


@given(constraints().filter(lambda constraints: constraints.obstacle() is None))
def test_enumeration_meets_every_allowed_layout_once(constraints):
    recorder = Recorder()
    for share in shares(constraints, recorder.seconds):
        Exhaustive(recorder, constraints)(share)
    assert sorted(recorder.seen) == sorted(allowed(constraints))


@given(
    constraints().filter(lambda constraints: constraints.obstacle() is None),
    st.lists(st.integers(0, 8)),
)
def test_repairs_and_swaps_keep_to_the_rules(constraints, proposal):
    layout, legal = (
        constraints.repaired(proposal, np.random.default_rng(0)),
        set(allowed(constraints)),
    )
    if layout is None:
        assert constraints.spacing or any(kind.spacing for kind in constraints.kinds)
        return
    assert used(layout) in legal
    offered = constraints.replacements(layout)
    for slot, candidate in itertools.product(range(len(layout)), range(9)):
        swapped = used(sorted([*np.delete(layout, slot), candidate]))
        if swapped in legal and candidate not in layout:
            assert offered[slot, candidate]
        assert constraints.admits(np.array([[*np.delete(layout, slot), candidate]]))[0] == (
            swapped in legal
        )


def test_effective_independence_drops_what_lowers_the_determinant_least():
    shapes, kept = np.random.default_rng(3).normal(size=(15, 3)), list(range(15))
    while len(kept) > 3:
        rests = [shapes[[i for i in kept if i != leaving]] for leaving in kept]
        kept.pop(np.argmax([np.linalg.det(rest.T @ rest) for rest in rests]))
    assert sorted(effective_independence(shapes[:, None], 3)[:3]) == kept


def test_pivoted_qr_takes_the_pivots_of_scipy_and_then_starts_afresh():
    shapes = np.random.default_rng(3).normal(size=(15, 4))
    first = scipy.linalg.qr(shapes.T, pivoting=True)[2][:4]
    rest = np.setdiff1d(np.arange(15), first)
    second = rest[scipy.linalg.qr(shapes[rest].T, pivoting=True)[2][:2]]
    assert pivoted_qr(shapes[:, None], 6).tolist() == [*first, *second]


def test_even_spacing_on_a_line_and_on_a_plate():
    line = np.outer(np.arange(101), [1.0, 2.0, 0.0])
    assert sorted(even_spacing(line, np.ones(101), 5)) == [10, 30, 50, 70, 90]
    plate = np.array(list(itertools.product(range(5), range(5), [0])), float)
    assert sorted(even_spacing(plate, np.ones(25), 5)) == [0, 4, 12, 20, 24]


def test_the_front_keeps_only_what_gains():
    sizes, values = np.array([3, 1, 2, 2, 4, 5]), np.array([5, 9, 7, 5, 4, np.inf])
    assert undominated(sizes, values).tolist() == [1, 3, 4]
