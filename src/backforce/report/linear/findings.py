"""What an analysis found, in a sentence or two for each force and target."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.notation import number, percent, unit_text
from backforce.report.blocks import Block, Callout
from backforce.report.linear.errors import source_labels
from backforce.report.linear.stored import Entry, StoredAnalysis

_MOST_TOLD = 6
_MISJUDGED = 1.25  # A filter whose RMS error is off by this factor gives misleading bands.


def findings(stored: StoredAnalysis) -> Iterator[Block]:
    ranked = np.nan_to_num(stored.variances, nan=np.inf, posinf=np.inf)
    in_fields = {q for rows in stored.fields.values() for q in rows}
    lone = [entry for entry in stored.quantities if entry.q not in in_fields][:_MOST_TOLD]
    best = [replace(entry, e=int(np.argmin(ranked[:, entry.q]))) for entry in lone]
    told = [_finding(stored, entry) for entry in best]
    told += [_field_finding(stored, name, ranked) for name in list(stored.fields)[:_MOST_TOLD]]
    if told:
        yield Callout("note", "In brief", told, listed=True)


def _field_finding(stored: StoredAnalysis, name: str, ranked: Array) -> str:
    rows = stored.fields[name]
    e = int(np.argmin(ranked[:, rows].mean(axis=1)))
    own = ranked[e, rows]
    worst = next(entry for entry in stored.quantities if entry.q == rows[np.argmax(own)])
    text = f"Over the {len(rows):,} targets of {name}, the error"
    if stored.compares:
        text += f", least with {stored.estimators[e]},"
    if not np.isfinite(own).all():
        return f"{text} drifts at {np.count_nonzero(~np.isfinite(own)):,}."
    within = stored.band_text(" from ")
    mean, most = _rms(own.mean(), worst), _rms(own.max(), worst)
    return f"{text} is {mean}{within}. The worst is {worst.name}, with {most}."


def _finding(stored: StoredAnalysis, entry: Entry) -> str:
    at = entry.e, entry.q
    true, believed = stored["errors/error_variance"][at], stored["errors/filter_variance"][at]
    in_band = stored.band_text(f"{_rms(stored.variances[at], entry)} from ")
    if not np.isfinite(stored.variances[at]):
        return f"The error of {entry.name} drifts, so it has no steady variance."

    text = f"The error of {entry.name}"
    if stored.compares:
        text += f", least{in_band and ' in the band'} with {stored.estimators[entry.e]},"
    if not np.isfinite(true):
        return f"{text} drifts, and is {in_band}."
    text += f" is {_rms(true, entry)}{in_band and f', and {in_band}'}."
    if true > 0:
        text += f" {_main_source(stored, entry)}"
    if 0 < believed < np.inf and true > 0 and max(true / believed, believed / true) > _MISJUDGED**2:
        mood = "overconfident" if believed < true else "too cautious"
        text += f" The filter is {mood}: it believes {_rms(believed, entry)}."
    return text


def _rms(variance: float, entry: Entry) -> str:
    unit = "" if entry.unit in ("", "1") else f" {unit_text(entry.unit)}"
    return f"{number(np.sqrt(variance), 3)}{unit} RMS"


def _main_source(stored: StoredAnalysis, entry: Entry) -> str:
    shares = stored["errors/variance_by_source"][entry.e, :, entry.q]
    source = int(np.argmax(shares))
    label = source_labels(stored)[source]
    cause = f"the {label[0].lower()}{label[1:]}"
    if stored.texts("errors/source_part")[source] == "model":
        fault = "estimator's bias"
        if "truth" in stored.result:
            fault = "wrong model"
        elif "transfer/true_structure" in stored.result:
            fault = "estimator's bias and any difference between its model and the real record"
        cause = f"{stored.texts('axes/source')[source]} acting through the {fault}"
    return f"{percent(shares[source] / shares.sum(), 0)} of its variance comes from {cause}."
