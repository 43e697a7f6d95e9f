"""The lags of the channels that a study leaves to the record, with `lag = "estimate"`."""

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.series import Series, blocks
from backforce.study.loading import Study


def estimated_lags(study: Study, data: Series, which: list[int]) -> Array:
    """In seconds, for the columns `which` of the conditioned sensors and known forces.

    They are those at which the model explains the record best, against the other channels.
    """
    from backforce.records.excerpt import LEAST_SAMPLES, MisfitProfile, worst_rows
    from backforce.records.suspects.find import likeliest_lags
    from backforce.study.building import build_problem
    from backforce.study.methods import build_methods

    with study.blame(f"sensor[{which[0] + 1}].lag"):
        if study.is_nonlinear:
            raise InputError("only a linear study can estimate a lag: give it in seconds")
        if data.shape[1] < 2 or data.shape[0] < LEAST_SAMPLES:
            raise InputError(
                f"a lag is estimated against another channel, over {LEAST_SAMPLES} samples or "
                "more: give it in seconds"
            )
        problem, method = build_problem(study), next(iter(build_methods(study).values()))
        # The stretch in which the first of these channels moves most.
        profile = MisfitProfile(data.shape[0])
        for block in blocks(data):
            profile.add(np.diff(block[:, which[:1]], axis=0, prepend=block[:1, which[:1]]))
        with np.errstate(all="ignore"):
            lags = likeliest_lags(problem, method, data[worst_rows(problem, data, profile)], which)
    return lags / problem.sample_rate
