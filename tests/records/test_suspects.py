"""Faults planted in records that SciPy simulated."""

from dataclasses import replace

import numpy as np
import pytest
from planted import FAULTS, coloured_case, planted, random_case, record_of

import backforce as bf
from backforce.records.suspects import find
from backforce.records.suspects.readings import clipping_levels, is_stuck


def named(found):
    return sorted((each.fault, sorted(each.sensors)) for each in found.faults)


@pytest.mark.parametrize(("seed", "fault"), [*enumerate(FAULTS, 100), (1009, "gain")])
def test_a_planted_fault_is_named(seed, fault):
    problem, data, sensors = planted(seed, fault)
    assert named(find.find_suspects(problem, data)) == [(fault, sensors)]


def test_microstrain_taken_for_strain_is_a_gain():
    problem, data, _ = planted(0)
    [found] = find.find_suspects(problem, data * [1, 1e6, 1]).faults
    assert (found.fault, found.sensors, found.size) == ("gain", ["s1"], [pytest.approx(1e6, 0.03)])


def test_a_sine_and_coloured_loads_blame_nothing():
    assert not find.find_suspects(*coloured_case(3)).faults


def test_a_sound_record_costs_no_search(monkeypatch):
    monkeypatch.setattr(find, "suspects_in", None)
    for seed in range(3):
        assert not find.find_suspects(*planted(seed)[:2]).faults


def test_wrong_levels_blame_no_channel():
    problem, data, _ = planted(3)
    ambient = [replace(group, assumed_std=group.std / 4) for group in problem.ambient]
    found = find.find_suspects(replace(problem, ambient=ambient), data)
    assert not found.faults
    assert found.levels == {"ambient": pytest.approx(4, rel=0.1)}


def test_several_faults_are_undone_together_among_gaps():
    problem, _, rng = random_case(5)
    sound = record_of(problem, rng)[:, : len(problem.data)]
    data = sound.copy()
    data[:, 0], data[:, 2] = -2 * sound[:, 0], np.roll(sound[:, 2], 3)
    data[2500:2510, 1] = np.nan
    found = find.find_suspects(problem, data)
    assert named(found) == [("gain", ["s0"]), ("late", ["s2"]), ("reversed", ["s0"])]
    errors = (found.mended(data) - sound)[100:2400]
    assert (errors.std(axis=0) < 0.03 * sound.std(axis=0)).all()


def test_a_hold_that_explains_the_record_is_no_suspect():
    problem, data, _ = planted(2)
    found = find.find_suspects(replace(problem, hold="first-order"), data)
    assert (found.hold, found.faults) == ("zero-order", [])


def test_sines_steps_pulses_and_coarse_converters_are_not_clipped_or_dead():
    rng, time = np.random.default_rng(0), np.arange(8000)
    pulses = np.maximum(np.sin(time / 100), 0.9) - 0.9
    fading = np.rint(300 * np.exp(-time / 300) * np.sin(time / 5))
    coarse = np.rint(4 * rng.standard_normal(8000))
    for readings in (np.sin(0.37 * time), np.sin(time * np.pi / 50), pulses, fading, coarse):
        assert not clipping_levels(readings)
    assert not is_stuck(fading)
    assert clipping_levels(np.minimum(coarse / 4 + np.sin(time), 2.0)) == [2.0]
    assert is_stuck(np.where(time < 5000, coarse, 0.0))


def test_too_short_a_record_is_refused():
    problem, data, _ = planted(0)
    with pytest.raises(bf.InputError, match="nothing to test"):
        find.find_suspects(problem, data[:10], skip=10)
