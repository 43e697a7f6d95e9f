"""From a study to what is random in it: signals, priors, ambient loads, noise and scatter."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.io.text.tables import read_psd
from backforce.models.ambient import Ambient
from backforce.models.priors import Coloured, Periodic, Resonant, at_rate
from backforce.models.scatter import Scatter
from backforce.models.sensors import SENSOR_ERRORS, Sensor
from backforce.models.signals import Constant, Matern, Prior, Pulse, RandomWalk, Sine, White
from backforce.models.spectra import Spectrum, why_silent
from backforce.study.loading import Study
from backforce.study.schema.ambient import AmbientTable
from backforce.study.schema.base import Table
from backforce.study.schema.place_sets import as_written
from backforce.study.schema.signals import PsdPriorTable, PsdTable
from backforce.study.structures import dense

_SIGNALS_AND_PRIORS = {
    "white": White,
    "sine": Sine,
    "pulse": Pulse,
    "constant": Constant,
    "random-walk": RandomWalk,
    "matern": Matern,
    "resonant": Resonant,
    "periodic": Periodic,
    "psd": Coloured,
}


def build_sensors(study: Study) -> list[Sensor]:
    sensors = []
    for key, table in numbered_tables(study, "sensor"):
        with study.blame(key):
            psd = build_spectrum(table.noise_psd, study.spec.sample_rate)
            keys = ("name", "measures", "at", "noise_std", "assumed_std", *SENSOR_ERRORS)
            sensors.append(Sensor(**{key: getattr(table, key) for key in keys}, noise_psd=psd))
    return sensors


def build_ambient(study: Study) -> list[Ambient]:
    groups = []
    for key, table in numbered_tables(study, "ambient"):
        name = table.name or (key if len(study.spec.ambient) > 1 else "ambient")
        with study.blame(key):
            groups.append(_ambient(table, name, study.spec.sample_rate))
    return groups


def build_scatter(study: Study) -> Scatter | None:
    if (table := study.spec.scatter) is None:
        return None
    with study.blame("scatter"):
        scatter = Scatter(**table.model_dump(exclude={"members"}))
        scatter.require_known([sensor.name for sensor in study.spec.sensor])
    return scatter


def build_spectrum(
    psd: str | Path | list[list[float]] | None, sample_rate: float
) -> Spectrum | None:
    if psd is None:
        return None
    if not isinstance(psd, Path):
        spectrum = Spectrum(psd)
    else:
        rows = read_psd(psd)
        try:
            spectrum = Spectrum(rows)
        except InputError as error:
            raise InputError(f"{psd}: {error}") from None
    if reason := why_silent(spectrum, sample_rate):
        raise InputError(reason)
    return spectrum


def numbered_tables(study: Study, key: str) -> Iterator[tuple[str, Any]]:
    for number, table in enumerate(getattr(study.spec, key), 1):
        yield f"{key}[{number}]", table


def signal_or_prior(table: Table | None, sample_rate: float) -> Any:
    if table is None or isinstance(table, PsdTable):
        return table and build_spectrum(table.psd, sample_rate)
    settings = table.model_dump(exclude_none=True, warnings=False)
    if isinstance(table, PsdPriorTable):
        settings["psd"] = build_spectrum(table.psd, sample_rate)
    return at_rate(_SIGNALS_AND_PRIORS[settings.pop("type")](**settings), sample_rate)


def prior_table(prior: Prior) -> dict[str, Any]:
    """A prior as a study writes it."""
    table = {"type": next(key for key, kind in _SIGNALS_AND_PRIORS.items() if kind is type(prior))}
    for field in fields(prior):
        value = getattr(prior, field.name)
        if value is not None:
            value = value.psd if isinstance(value, Spectrum) else value
            table[field.name] = np.asarray(value).tolist()
    return table


def _ambient(table: AmbientTable, name: str, sample_rate: float) -> Ambient:
    at: Any = as_written(table.at)
    covariance = None if table.covariance is None else dense(table.covariance)
    if table.noise is not None:
        from backforce.results.ambient import read_noise

        identified = read_noise(table.noise)
        # The PSD is what was identified, so the variance a sample follows the rate.
        at, covariance = identified.at, identified.covariance * sample_rate / identified.sample_rate
    correlation = table.correlation
    return Ambient(
        at,
        table.std,
        build_spectrum(table.psd, sample_rate),
        covariance,
        dense(correlation) if isinstance(correlation, list | Path) else correlation,
        table.assumed_std,
        table.shaping_order,
        name,
        coherence=table.coherence,
    )
