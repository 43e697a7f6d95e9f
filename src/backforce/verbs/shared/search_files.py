"""What `place` and `tune` share: their further files, and the record of a search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backforce.notation import columns
from backforce.results.atomic import atomic_path, write_atomically
from backforce.results.hdf5 import ResultWriter
from backforce.search.journal import store_studies
from backforce.search.trials import History
from backforce.study.loading import Study
from backforce.tuning.result import TuningResult
from backforce.verbs.job import Job

OBJECTIVE = "[objective]"


@dataclass(frozen=True)
class DesignFiles:
    """The study with the winning design, and Optuna's journal."""

    study: Path
    journal: Path
    replace: bool

    @classmethod
    def of(cls, job: Job) -> "DesignFiles":
        """Call it before the search, since the paths may be refused."""
        return cls(job.sibling(".toml"), job.sibling(".optuna.log"), job.replaces)

    def write(
        self,
        design: Study,
        histories: Mapping[str, History],
        notes: Mapping[str, Sequence[str]] | None = None,
    ) -> dict[str, str]:
        """Returns the summary's entries for the two files."""
        write_atomically(self.study, design.toml_for(self.study.parent), replace=self.replace)
        with atomic_path(self.journal, replace=self.replace) as temporary:
            store_studies(temporary, histories, notes)
        return {"study_file": str(self.study), "optuna_file": str(self.journal)}


def write_history(result: ResultWriter, history: History, objective: str, unit: str) -> None:
    """`objective` says in words what was minimised."""
    result.axis("objective", [objective], [unit], "What was minimised")
    result.axis("trial", np.arange(len(history.values)), "", "Optuna's trial number")
    result.add("search/objective", history.values, ("trial",), OBJECTIVE, "Each trial's result")
    result.add(
        "search/stopped", history.stopped, (), "", "trials, seconds, stagnation or exhausted"
    )


def write_tuning(result: ResultWriter, tuning: TuningResult) -> tuple[dict[str, Any], list[str]]:
    """Store the tuned values and the objective's profiles; return their summary and table."""
    minimum, variables = tuning.minimum, tuning.minimum.variables
    result.axis("variable", [v.name for v in variables], [item.unit for item in tuning.varied])
    result.axis("factor", minimum.factors, "1", "What a tuned value is multiplied by")
    for name, values, description in (
        ("start", [v.start for v in variables], "The value before tuning"),
        ("value", minimum.values, "The tuned value"),
        ("true", [v.true for v in tuning.varied], "The true RMS level; NaN where there is none"),
        ("low", [v.low for v in variables], "The lower bound"),
        ("high", [v.high for v in variables], "The upper bound"),
    ):
        result.add(
            f"tuning/{name}", np.array(values, float), ("variable",), "[variable]", description
        )
    result.add(
        "tuning/profile",
        minimum.profiles,
        ("variable", "factor"),
        OBJECTIVE,
        "The objective with one tuned value multiplied by a factor",
    )
    rows = [(v.name, v.start, x) for v, x in zip(variables, minimum.values, strict=True)]
    summary = {name: {"start": start, "value": value} for name, start, value in rows}
    return summary, columns(["assumption", "before", "tuned"], rows)
