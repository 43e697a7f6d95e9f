"""What a wrong model does to the modal states: Figs. 5 to 9 of Petersen, Lourens and Maes."""

from collections.abc import Iterator

import numpy as np

from backforce.report.blocks import Block, Figure
from backforce.report.linear.stored import MOST_PLOTS, Entry, StoredAnalysis, left_out
from backforce.report.linear.transfer import CHANGE, change_plot, data_plot
from backforce.results.hdf5 import read_axis

_MOST = MOST_PLOTS // 2


def state_errors(stored: StoredAnalysis) -> Iterator[Block]:
    """Of the modal displacements, which are the first half of the states."""
    names, units = read_axis(stored.result, "state")
    title = "{}, by {}" if stored.compares else "{}"
    entries = [
        Entry(e, q, label, names[q], units[q], title.format(names[q], label), "")
        for q in range(len(names) // 2)
        for e, label in enumerate(stored.estimators)
    ]
    shown, rest, spectra = entries[:_MOST], left_out(len(entries), _MOST), []
    for entry in shown:
        parts = stored.result["states/psd_by_part"][entry.e, :, :, entry.q]
        spectra.append(stored.psd_plot(entry))
        spectra[-1].area(stored.hertz, parts.sum(axis=0), "Total")
        spectra[-1].line(stored.hertz, parts[0], "Model error and bias", 0, width=1.1)
    yield Figure(spectra, "The one-sided PSD of the error of each modal displacement." + rest)
    filters, changes = (
        stored.result[f"states/{name}_difference"] for name in ("filter", "estimate")
    )
    shown = [entry for entry in shown if np.isfinite(filters[entry.e]).any()]
    yield Figure(
        [data_plot(stored, e, filters[e.e, :, e.q], "|ΔT|", "change in the filter") for e in shown],
        "ΔT: the filter of the true structure, less the filter of the model." + rest,
    )
    yield Figure([change_plot(stored, e, changes[e.e, :, e.q]) for e in shown], CHANGE + rest)
