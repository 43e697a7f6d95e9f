"""The fatigue that `estimate` counted: stored, and as lines."""

from collections.abc import Mapping

import numpy as np

from backforce.notation import columns, percent, unit_text
from backforce.records.damage import Counted
from backforce.results.hdf5 import ResultWriter

_FIGURES = {
    "equivalent_range": ("[counted]", "1 Hz damage-equivalent range of the estimate"),
    "reference_range": ("[counted]", "The same of its reference; NaN if none"),
    "damage": ("1", "Miner's sum of the estimate; NaN without a strength"),
    "reference_damage": ("1", "The same of its reference"),
    "cycles": ("1", "The estimate's rainflow cycles"),
    "seconds": ("s", "The time over which they were counted"),
}


def write_fatigue(
    result: ResultWriter, counted: Mapping[str, Counted], units: Mapping[str, str]
) -> None:
    if not counted:
        return
    result.axis("counted", list(counted), [units[n] for n in counted], "The fatigue targets")
    for key, (unit, description) in _FIGURES.items():
        values = [each.figures.get(key, np.nan) for each in counted.values()]
        result.add(f"fatigue/{key}", values, ("counted",), unit, description)
    slopes = [each.estimate.fatigue.slope for each in counted.values()]
    result.add("fatigue/slope", slopes, ("counted",), "1", "The first slope of the S-N curve")
    sides = {
        s: [getattr(c, s).histogram for c in counted.values()] for s in ("estimate", "reference")
    }
    bins = max(len(counts) for found in sides.values() for counts, _ in found)
    result.axis("bin", np.arange(1, bins + 1), "1", "Bins of range, eight to each doubling")
    for side, found in sides.items():
        counts, ranges = np.full((2, bins, len(counted)), np.nan)
        for i, (count, edges) in enumerate(found):
            counts[: len(count), i], ranges[: len(count), i] = count, edges[:-1]
        axes = ("bin", "counted")
        result.add(f"fatigue/{side}/count", counts, axes, "1", f"Cycles of the {side} in each bin")
        result.add(f"fatigue/{side}/range", ranges, axes, "[counted]", "Each bin's least range")


def fatigue_lines(counted: Mapping[str, Counted], units: Mapping[str, str]) -> list[str]:
    if not counted:
        return []
    rows = []
    for name, each in counted.items():
        ours, theirs = each.figures["equivalent_range"], each.figures.get("reference_range")
        rows.append(
            {
                "fatigue of": name,
                "unit": unit_text(units[name]),
                "equivalent range": ours,
                "reference": theirs,
                "off by": percent(ours / theirs - 1, signed=True) if theirs else None,
                "damage": each.figures.get("damage"),
                "reference's": each.figures.get("reference_damage"),
            }
        )
    header = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    return ["", *columns(header, [[row[key] for key in header] for row in rows])]
