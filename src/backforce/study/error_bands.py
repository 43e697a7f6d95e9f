"""From a study to the bands that `estimate` gives, and from a calibration back to its tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from backforce.records.calibration import Calibration
from backforce.records.error_bands import ErrorBands
from backforce.study.loading import Study
from backforce.study.loads import build_scatter


def build_error_bands(study: Study) -> ErrorBands | None:
    """None for the filter's own."""
    spec, table = study.spec, study.spec.estimate
    if table.bands == "filter" or not (table.bands or spec.scatter or table.calibration):
        return None
    if table.bands == "scatter" and not spec.scatter:
        raise study.error("estimate.bands", 'add a [scatter] table, or use bands = "misfit"')
    scatter, calibration = build_scatter(study), {}
    if scatter and spec.record and spec.record.remove_mean:
        scatter = replace(scatter, offset=None)
    for name, each in table.calibration.items():
        with study.blame(f"estimate.calibration.{name}"):
            calibration[name] = Calibration(**each.model_dump())
    return ErrorBands(scatter, table.bands == "misfit", calibration, spec.seed)


def calibration_tables(calibration: Mapping[str, Calibration]) -> dict[str, dict[str, Any]]:
    def short(values: Any) -> list[float]:
        return [float(f"{value:.4g}") for value in np.ravel(values)]

    return {
        name: {
            "source": each.source,
            **({"filter_std": short(each.filter_std)[0]} if each.filter_std else {}),
            "frequencies": short(each.frequencies),
            "gains": short(each.gains),
        }
        for name, each in calibration.items()
    }
