"""Finished searches as a journal file, which Optuna and its dashboard open."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalStorage

from backforce.search.trials import History, quietly

FORMAT_VERSION = 1


class _Draft(BaseJournalBackend):
    """Collects the entries, since the file's own backend waits for the disk after each."""

    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs


class _NoLock:
    """The file is new and ours alone, and shared file systems break locks."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def store_studies(
    path: Path, histories: Mapping[str, History], notes: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Write a journal file with one Optuna study for each history, and a note on each trial."""
    draft = _Draft()
    with quietly():
        storage = JournalStorage(draft)
        for name, history in histories.items():
            study = optuna.create_study(storage=storage, study_name=name, direction="minimize")
            study.set_user_attr("backforce_format", FORMAT_VERSION)
            study.set_user_attr("stopped", history.stopped)
            for number, point in enumerate(history.points):
                attributes: dict[str, Any] = {"seconds": float(history.seconds[number])}
                if notes and name in notes:
                    attributes["design"] = notes[name][number]
                space = dict(history.space)
                trial = optuna.trial.create_trial(
                    params={
                        key: space[key].to_external_repr(float(x))
                        for key, x in zip(space, point, strict=True)
                    },
                    distributions=space,
                    value=float(history.values[number]),
                    user_attrs=attributes,
                )
                study.add_trial(trial)
    lock: Any = _NoLock()
    JournalFileBackend(str(path), lock_obj=lock).append_logs(draft.logs)
