"""What the sensors' known errors add to each variance, for the summary and the result."""

from typing import Any

import numpy as np

from backforce.analysis.sensor_errors import error_kinds
from backforce.models.problem import Problem
from backforce.verbs.job import Job
from backforce.verbs.shared.error_analysis import (
    SQUARED,
    Candidate,
    Figures,
    chosen_band,
    quantity_table,
    shown,
)

# Each sensor costs an analysis for each of its errors.
_MOST_TOLD_APART = 8


def add_sensor_shares(
    job: Job, problem: Problem, candidates: list[Candidate], by_label: dict[str, Figures]
) -> list[str]:
    """Store the shares and add them to the figures. Return the kinds of error that there are."""
    faulty = [sensor.name for sensor in problem.sensors if error_kinds(sensor)]
    band = chosen_band(job)
    if not (faulty and problem.physical_count):
        return []
    shares = [candidate.errors.by_sensor_error(band) for candidate in candidates]
    kinds, result = list(shares[0]), job.result
    result.axis("sensor_error", kinds, "", "none stands for perfect sensors")
    result.add(
        "errors/variance_by_sensor_error",
        [list(each.values()) for each in shares],
        ("estimator", "sensor_error", "quantity"),
        SQUARED,
        "The variance with perfect sensors, and what each kind of error adds; in the band if any",
    )
    for quantities, each in zip(by_label.values(), shares, strict=True):
        for i, entry in enumerate(quantities.values()):
            entry["sensor_errors"] = {kind: each[kind][i] for kind in kinds}
    if len(faulty) <= _MOST_TOLD_APART:
        alone = np.zeros((len(candidates), len(faulty), problem.physical_count))
        for rows, candidate, together in zip(alone, candidates, shares, strict=True):
            for row, name in zip(rows, faulty, strict=True):
                own = candidate.errors.by_sensor_error(band, name) if len(faulty) > 1 else together
                row[:] = sum(added for kind, added in own.items() if kind != "none")
        result.axis("faulty_sensor", faulty)
        axes = ("estimator", "faulty_sensor", "quantity")
        text = "What the errors of this sensor alone add; in the band if any"
        result.add("errors/variance_by_faulty_sensor", alone, axes, SQUARED, text)
    return kinds


def sensor_share_table(by_label: dict[str, Figures], kinds: list[str]) -> list[str]:
    def cells(entry: dict[str, Any]) -> list[str]:
        return [shown(entry["sensor_errors"][kind], 4) for kind in kinds]

    header = ["variance with perfect sensors", *(f"{kind} adds" for kind in kinds[1:])]
    return quantity_table(by_label, header, cells)
