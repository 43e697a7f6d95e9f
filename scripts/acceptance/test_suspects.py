"""How often the suspects of random structures are right. Run it with -s for the figures."""

import time

import pytest
from planted import FAULTS, coloured_case, planted

from backforce.records.suspects.find import find_suspects


def suspects(problem, data):
    return [(each.fault, sorted(each.sensors)) for each in find_suspects(problem, data).faults]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_named_and_nothing_else(fault):
    seeds, start, missed = range(3000, 3030), time.process_time(), []
    for seed in seeds:
        problem, data, sensors = planted(seed, fault)
        if (found := suspects(problem, data)) != [(fault, sensors)]:
            missed.append((seed, sensors, found))
    each = (time.process_time() - start) / len(seeds)
    print(f"\n{fault}: {len(seeds) - len(missed)} of {len(seeds)}, {each:.2f} s each", *missed)
    assert len(missed) < 0.1 * len(seeds)


@pytest.mark.parametrize(("case", "count"), [(planted, 200), (coloured_case, 30)])
def test_a_sound_record_has_no_suspect(case, count):
    named = [(seed, f) for seed in range(2000, 2000 + count) if (f := suspects(*case(seed)[:2]))]
    print(f"\n{case.__name__}: {len(named)} of {count} have a suspect", *named)
    assert len(named) < 0.02 * count
