"""What the sensors' errors of gain, timing, offset and drift cost."""

from collections.abc import Iterator

import numpy as np

from backforce.notation import Cell, unit_text
from backforce.report.blocks import Block, Heading, Table
from backforce.report.linear.errors import or_drifts, share_text
from backforce.report.linear.stored import StoredAnalysis


def sensor_errors(stored: StoredAnalysis) -> Iterator[Block]:
    if "errors/variance_by_sensor_error" not in stored.result:
        return
    yield Heading("Imperfect sensors")
    added, totals = stored["errors/variance_by_sensor_error"], stored.variances
    kinds = [kind.capitalize() for kind in stored.texts("axes/sensor_error")[1:]]
    biased, blamed = (name in stored.result for name in ("errors/bias", "axes/faulty_sensor"))
    rows = []
    for entry in stored.tabled:
        (perfect, *each), total = added[entry.e, :, entry.q], totals[entry.e, entry.q]
        row: list[Cell] = [*stored.names(entry), unit_text(entry.unit)]
        row += [*map(or_drifts, np.sqrt([perfect, total])), *(share_text(v, total) for v in each)]
        if biased:
            bias = stored.result["errors/bias"][entry.e, entry.q]
            row.append(0 if bias**2 < 1e-18 * total else or_drifts(bias))
        if blamed:
            alone = np.nan_to_num(stored.detail("errors/variance_by_faulty_sensor", entry))
            row.append(
                stored.texts("axes/faulty_sensor")[alone.argmax()] if alone.max() > 0 else None
            )
        rows.append(row)
    header = ["Unit", "RMS error, perfect sensors", "RMS error", *kinds]
    within = stored.band_text(" from ")
    yield Table(
        [*stored.names(), *header, *["Bias"] * biased, *["Costliest sensor"] * blamed],
        rows,
        f"The share of the error variance{within} that each kind of error adds on its own. The "
        "filter knows of none of them." + stored.untabled,
    )
