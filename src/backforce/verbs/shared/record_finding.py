"""The one finding of `estimate` on whether a record fits, with the study's keys that mend it."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from backforce.arrays import Array
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.moving import moves
from backforce.notation import percent
from backforce.records.estimator import Estimator
from backforce.records.excerpt import worst_rows
from backforce.records.predicted_errors import USUAL_SCATTER, PredictedErrors
from backforce.records.suspects.find import search_record
from backforce.records.suspects.result import UNSEEN, Suspect, Suspects
from backforce.results.hdf5 import ResultWriter
from backforce.series import stretch
from backforce.study.channels import force_channels, sensor_channels, study_factor
from backforce.study.loading import Study
from backforce.study.records import Measured, result_band
from backforce.verbs.shared.band_basis import BandBasis
from backforce.verbs.shared.histories import Histories

Verdict = Literal["untested", "sound", "harmless", "harmful", "suspect"]

# A departure is harmful if it implies an error of this many times the stated std.
_HARMFUL = 1.3
# The share of such an error that lies within 2 std.
_LEAST_COVERED = math.erf(2 / _HARMFUL / math.sqrt(2))
_DRAWS, _MOST_JUDGED = range(16), 24
_MENDED_BY = {
    "exchanged": ("column", "file"),
    "reversed": ("scale",),
    "gain": ("scale",),
    "late": ("lag",),
}


@dataclass(frozen=True, eq=False)
class RecordFinding:
    """`ratio` is the largest real error that the misfit implies, over its stated std."""

    verdict: Verdict
    text: str
    suspects: list[dict[str, Any]] = field(default_factory=list)
    hold: str | None = None
    ratio: float | None = None

    @property
    def summary(self) -> dict[str, Any]:
        finding = {"verdict": self.verdict, "text": self.text, "error_over_std": self.ratio}
        return {"suspects": self.suspects, "finding": {**finding, "better_hold": self.hold}}

    def write(self, result: ResultWriter) -> None:
        result.add("finding/verdict", self.verdict, (), "", "Whether the record fits the model")
        result.add("finding/text", self.text, (), "", "The same in words")
        if not self.suspects:
            return
        result.axis("suspect", [each["fault"] for each in self.suspects], "", "The likely faults")
        for key, unit, description in (
            ("text", "", "Each in words"),
            ("mend", "", "What mends it"),
            ("evidence", "1", "Its gain in log-likelihood; infinite if the readings show it"),
        ):
            values = [each[key] for each in self.suspects]
            result.add(f"suspects/{key}", values, ("suspect",), unit, description)


def _channel_keys(study: Study, measured: Measured, found: Suspects) -> dict[str, dict[str, Any]]:
    """For each channel by name, the keys that make it read what it should."""
    channels, keys = [*sensor_channels(study), *force_channels(study)], {}
    for i, (channel, mend) in enumerate(zip(channels, found.mends, strict=False)):
        source, table, changed = channels[mend.source], channel.table, dict[str, Any]()
        if source.column != channel.column:
            changed["column"] = source.column
        if source.table.file != table.file:
            files = source.table.file or measured.path
            changed["file"] = [*map(str, files)] if isinstance(files, list) else str(files)
        factor = measured.factors[mend.source] * mend.scale
        if factor != measured.factors[i] or source.holds != channel.holds:
            changed["scale"] = float(
                f"{factor * (table.scale or 1) / study_factor(study, channel):.5g}"
            )
        if (lag := measured.lags[mend.source] + mend.lag) != measured.lags[i]:
            changed["lag"] = float(f"{lag:.4g}")
        keys[channel.name] = {f"{channel.key}.{key}": value for key, value in changed.items()}
    return keys


def _mend(suspect: Suspect, keys: dict[str, Any]) -> str:
    if suspect.fault == "dead":
        return "remove that sensor"
    if suspect.fault == "clipped":
        return "remove that channel, or list its limits in record.missing to make gaps of them"
    settings = ", ".join(f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in keys.items())
    if suspect.fault == "frequencies":
        return f"correct the model, or allow for it with {settings}"
    return f"set {settings}"


def _entries(study: Study, measured: Measured, found: Suspects) -> list[dict[str, Any]]:
    by_channel, entries = _channel_keys(study, measured, found), []
    for suspect in found.faults:
        keys = {key: v for name in suspect.sensors for key, v in by_channel.get(name, {}).items()}
        # An exchange carries along the scales and lags that its columns had.
        if suspect.fault != "exchanged":
            keys = {k: v for k, v in keys.items() if k.endswith(_MENDED_BY.get(suspect.fault, ()))}
        if suspect.fault == "frequencies":
            shift = np.sqrt(np.mean(np.log(suspect.size) ** 2))
            keys = {"scatter.frequencies": float(f"{shift:.2g}")}
        entries.append({**vars(suspect), "keys": keys, "mend": _mend(suspect, keys)})
    owned = {key for entry in entries if entry["fault"] != "exchanged" for key in entry["keys"]}
    for entry, suspect in zip(entries, found.faults, strict=True):
        if suspect.fault == "exchanged":
            keys = {key: value for key, value in entry["keys"].items() if key not in owned}
            entry |= {"keys": keys, "mend": _mend(suspect, keys)}
    return entries


def _suspected(study: Study, measured: Measured, found: Suspects, departure: str) -> RecordFinding:
    entries = _entries(study, measured, found)
    told = [f"{entry['text']} ({entry['mend']})" for entry in entries]
    if found.hold:
        better = f"the {found.hold} hold explains the record better than the {study.spec.hold} one"
        told.append(f'{better} (set hold = "{found.hold}")')
    text = f"{departure or 'the record does not fit the model'}. Likeliest cause"
    text += "s" * (len(told) > 1) + ": " + "; ".join(told)
    if any(each.fault in ("reversed", "late", "gain") for each in found.faults):
        text += f". Note that {UNSEEN}"
    return RecordFinding("suspect", text, entries, found.hold)


def _implied_ratios(study: Study, estimator: Estimator, method: Method, rows: Array) -> Array:
    """The errors that the misfit implies over the filter's own std, for the first quantities."""
    spec = study.spec
    errors = PredictedErrors(
        *(estimator, method, USUAL_SCATTER, _DRAWS, spec.seed, len(rows)),
        *(result_band(study), spec.estimate.smooth, _MOST_JUDGED),
    )
    ratios = errors.understatement(rows, Estimates.joined(estimator.stream(rows)))
    return np.zeros(0) if ratios is None else ratios


def _of_innovations(histories: Histories, departure: str) -> RecordFinding:
    if not histories.test.tested.any():
        return RecordFinding("untested", "no sensor has innovations to test")
    if not departure:
        return RecordFinding(
            "sound", "the innovations are as white and as large as the filter expects"
        )
    if histories.warnings:
        return RecordFinding("harmful", histories.warnings[0])
    return RecordFinding("harmless", f"{departure}. That is too little to matter")


def _of_bands(basis: BandBasis, histories: Histories, told: str) -> RecordFinding:
    """Where no band is the filter's own. Such bands vary, so a reference speaks by its coverage."""
    covered = histories.scores.coverage[: len(basis.kinds), 1]
    if (covered < _LEAST_COVERED).any():
        i = int(np.nanargmin(covered))
        text = (
            f"{told}. The {basis.kinds[i]} band of {histories.names[i]} is too narrow, with "
            f"{percent(covered[i])} of the reference within 2 std: check the reference's scale "
            'and lag, or calibrate on a record like this one with tune.against = "reference"'
        )
        return RecordFinding("harmful", text)
    unmeasured = np.isnan(covered).any()
    if unmeasured and "scatter" in basis.kinds and (basis.scale or 0) > _HARMFUL**2:
        text = (
            f"{told}. The misfit is that of {basis.scale:.2g} times the stated scatter, so the "
            'bands are too narrow: raise it, or set estimate.bands = "misfit"'
        )
        return RecordFinding("harmful", text)
    return RecordFinding("harmless", f"{told}. The bands allow for this")


def _of_ratio(name: str, ratio: float, measured: bool, told: str) -> RecordFinding:
    size = f"{'is' if measured else 'may be'} {ratio:.2g} times its stated std"
    if ratio > _HARMFUL:
        mend = 'run `tune`, or set estimate.bands = "misfit"'
        return RecordFinding("harmful", f"{told}. The error of {name} {size}: {mend}", ratio=ratio)
    among = " among those with a reference" * measured
    text = f"{told}. This is harmless: the largest error{among}, that of {name}, {size}"
    return RecordFinding("harmless", text, ratio=ratio)


def record_finding(
    study: Study,
    estimator: Estimator,
    method: Method,
    measured: Measured,
    histories: Histories,
    basis: BandBasis,
) -> RecordFinding:
    """A fault comes first, then a departure that the bands do not allow for."""
    problem, test, profile = estimator.problem, histories.test, histories.profile
    data = stretch(measured.data, measured.scored.start, measured.scored.stop)
    told = departure = test.departure([sensor.name for sensor in problem.sensors])
    if searched := study.spec.estimate.suspects and not moves(problem):
        found = search_record(problem, method, data, test, profile)
        if found.faults or found.hold:
            return _suspected(study, measured, found, departure)
        sizes = ", ".join(f"{source} {level:.2g} times" for source, level in found.levels.items())
        told += (
            f". The record shows {sizes} the level assumed" if sizes else ". No channel is suspect"
        )
    if departure and basis.kinds and "filter" not in basis.kinds:
        return _of_bands(basis, histories, told)
    # Where there is a reference, the measured error speaks in place of the implied one.
    scores, own = histories.scores, np.array([kind == "filter" for kind in basis.kinds], bool)
    ratios = np.hypot(scores.error_rms, scores.bias) / np.where(scores.std > 0, scores.std, np.nan)
    if departure and searched and np.isnan(ratios[own]).any():
        implied = _implied_ratios(
            study, estimator, method, data[worst_rows(problem, data, profile)]
        )
        np.copyto(ratios[: len(implied)], implied, where=np.isnan(ratios[: len(implied)]))
    if departure and np.isfinite(ratios[own]).any():
        i = int(np.nanargmax(np.where(own, ratios, np.nan)))
        return _of_ratio(histories.names[i], float(ratios[i]), bool(scores.compared[i]), told)
    return _of_innovations(histories, departure)
