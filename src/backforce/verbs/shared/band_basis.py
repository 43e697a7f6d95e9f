"""Which kind of band each estimate has, and what that rests on."""

from dataclasses import dataclass
from typing import Any

from backforce.notation import percent
from backforce.records.error_bands import Basis, ErrorBands
from backforce.records.predicted_errors import USUAL_SCATTER
from backforce.results.hdf5 import ResultWriter


def _scatter_in_words(settings: ErrorBands) -> str:
    scatter = settings.scatter or USUAL_SCATTER
    sizes = {kind: getattr(scatter, kind) for kind in scatter.kinds}
    return ", ".join(
        f"{kind} {percent(size)}" if isinstance(size, float) and kind != "timing" else kind
        for kind, size in sizes.items()
    )


@dataclass(frozen=True, eq=False)
class BandBasis:
    """For each force and target. `scale` is the scatter's that the sensors' misfit shows."""

    kinds: list[str]
    reasons: list[str]
    scale: float | None = None

    @classmethod
    def of(cls, names: list[str], settings: ErrorBands | None, basis: Basis | None) -> "BandBasis":
        own = "the model and the assumed levels of loads and noise being right"
        if settings is None or basis is None:
            return cls(["filter"] * len(names), [own] * len(names))
        scatter, scale = f"a scatter of {_scatter_in_words(settings)}", basis.scale
        shown = "" if scale is None else f"; the sensors' misfit shows {scale:.2g} times as much"
        scaled = "" if scale is None else f", times {scale:.2g} to explain the sensors' misfit"
        words = {
            "filter": own,
            "scatter": f"the assumed levels, and {scatter} under the record's own loads{shown}",
            "misfit": f"the levels that the record shows, and {scatter}{scaled}",
        }
        reasons = [
            words.get(kind)
            or "the innovations, as they went with the measured error in "
            + (settings.calibration[name].source or "the records of its calibration")
            for name, kind in zip(names, basis.kinds, strict=True)
        ]
        return cls(list(basis.kinds), reasons, scale)

    @property
    def lines(self) -> list[str]:
        told = dict.fromkeys(zip(self.kinds, self.reasons, strict=True))
        if set(self.kinds) <= {"filter"}:
            return []
        return [f'The "{kind}" bands rest on {reason}.' for kind, reason in told]

    def add_to(self, summary: dict[str, Any]) -> None:
        for figures, kind in zip(summary["quantities"].values(), self.kinds, strict=True):
            figures["band"] = kind
        if {"scatter", "misfit"} & set(self.kinds):
            summary["scatter_scale"] = self.scale

    def write(self, result: ResultWriter) -> None:
        if self.kinds:
            result.add("bands/kind", self.kinds, ("quantity",), "", "The kind of each band")
            result.add("bands/basis", self.reasons, ("quantity",), "", "What it rests on")
