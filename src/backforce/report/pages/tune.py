"""The report of `tune`."""

from collections.abc import Iterator

import h5py

from backforce.report.blocks import Block, Facts
from backforce.report.search import (
    convergence,
    next_steps,
    objective_label,
    objective_text,
    promised_errors,
    tuned_values,
)
from backforce.results.hdf5 import read_summary


def blocks(result: h5py.Group) -> Iterator[Block]:
    summary, label = read_summary(result), objective_label(result)
    yield Facts(
        [
            (f"{label}, before", summary["objective_before"]),
            (f"{label}, tuned", summary["objective"]),
            ("Evaluations", summary["evaluations"]),
        ]
    )
    yield objective_text(result)
    yield from tuned_values(result)
    yield from promised_errors(result)
    yield from convergence(result)
    yield from next_steps(result, "verify" if summary["against"] == "error" else "estimate")
