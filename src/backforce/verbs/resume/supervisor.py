"""Oversees one command: its progress, its checkpoints, and stopping it in good order."""

import contextlib
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import h5py

from backforce.errors import HopelessLayout, InputError, Interrupted, NumericalError
from backforce.parallel.monitor import Monitor, State
from backforce.parallel.notices import notices_to
from backforce.results.atomic import WrittenByAnotherJob, check_writable
from backforce.results.checkpoint import SavedCampaign, write_campaigns
from backforce.verbs.resume.checkpoints import CheckpointStore
from backforce.verbs.resume.fingerprint import Fingerprinter, keys_of
from backforce.verbs.resume.progress import Progress
from backforce.verbs.resume.stopping import StopRequests

if TYPE_CHECKING:
    from backforce.study.loading import Study


class Supervisor:
    """Enter it before the study is read, and leave it after the result is in place.

    Entering checks that the result can be written, and reads the checkpoint under `resume`.
    `replaces_result` then says whether the result may replace an existing file, and `replaces`
    whether its companions may.
    """

    def __init__(
        self,
        verb: str,
        result: Path,
        *,
        force: bool = False,
        resume: bool = False,
        time_limit: float | None = None,
        owns_process: bool = True,
    ) -> None:
        self.replaces = self.replaces_result = force
        self._verb = verb
        self._result = result
        self._resume = resume
        self._stop = StopRequests(time_limit, self._interruption, owns_process)
        self._fingerprinter = Fingerprinter()
        self._progress: Progress | None = None
        self._repeats_result = False

    def __enter__(self) -> Self:
        check_writable(self._result, replace=self.replaces or self._resume)
        self._checkpoints = CheckpointStore(self._result, self.replaces)
        if self._resume:
            self._checkpoints.load()
            self.replaces |= self._checkpoints.source is not None
            self.replaces_result |= self.replaces and self._result.exists()
        elif self._checkpoints.path.exists() and not self.replaces:
            raise InputError(
                f"{self._checkpoints.path} holds an unfinished run; add --resume to go on with "
                "it, or --force to start afresh"
            )
        with contextlib.ExitStack() as undo:
            undo.enter_context(notices_to(lambda _, text: self.say(text)))
            undo.enter_context(self._stop)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: object) -> None:
        with self._undo:
            self._stop.deferred = True
            self._close_progress()
            if kind is None or (
                isinstance(error, WrittenByAnotherJob) and error.target == self._result.resolve()
            ):
                self._checkpoints.discard()
            elif issubclass(kind, Interrupted) or self._stop.raised:
                if self._checkpoints.unsaved:
                    self._checkpoints.save()
                if not issubclass(kind, Interrupted):  # An import or a library disguised it.
                    raise self._interruption(str(self._stop.reason())) from None
            elif self._checkpoints.unsaved and not issubclass(
                kind, NumericalError | HopelessLayout
            ):
                # Hours of work must outlive a failure that need not recur, such as a full disk.
                # That failure is the one to report, though.
                with contextlib.suppress(InputError):
                    self._checkpoints.save()

    def expect(self, campaigns: int) -> None:
        """Before the work, say how many campaigns the command has at most."""
        self._checkpoints.expect(self._verb, campaigns)

    def watch(
        self, study: "Study", table: str, unit: str, extendable: Collection[str] = ()
    ) -> Monitor:
        """The Monitor of the command's next campaign, which `table` of the study describes.

        `unit` is what the campaign counts, and `extendable` lists the table's keys that may
        differ on --resume.
        """
        settings = study.spec.model_dump(by_alias=True)
        free = [key if "." in key else f"{table}.{key}" for key in extendable]
        chosen = study.spec.model_dump(by_alias=True, exclude_defaults=True)
        of_cases = {}
        if self._verb == "place" and study.spec.place.cases:
            # A load case holds the names of its files as mere text.
            own = study.changed({"place.cases": None}).files()
            extra = [path for path in study.files() if path not in own]
            of_cases = {"file of a load case": extra} if extra else {}
        fingerprint = self._fingerprinter.of(self._verb, settings | of_cases, free)
        number = self._checkpoints.open(fingerprint, keys_of(settings) - keys_of(chosen))
        self._close_progress()
        self._progress = Progress(self._verb, unit)
        interval = settings[table]["checkpoint_seconds"]
        self._repeats_result = table == "sweep"  # Its state is the finished cases.
        return _CampaignMonitor(self._checkpoints, number, interval, self._stop, self._progress)

    def keep(self, file: h5py.File) -> None:
        """Put the campaigns' final states into the result, from which they can be extended.

        From here on a signal waits: stopping would leave a new result without its report.
        """
        self._stop.deferred = True
        campaigns = self._checkpoints.campaigns[: self._checkpoints.opened]
        if self._repeats_result:
            campaigns = [SavedCampaign(each.fingerprint, {}) for each in campaigns]
        if campaigns:
            write_campaigns(file, campaigns)

    def say(self, text: str) -> None:
        """A line on standard error that does not break the progress bar."""
        if self._progress is not None:
            self._progress.say(text)
        else:
            print(text, file=sys.stderr, flush=True)

    def _interruption(self, reason: str) -> Interrupted:
        checkpoints = self._checkpoints
        if not (checkpoints.unsaved or checkpoints.path.exists()):
            return Interrupted(f"stopped by {reason}, with no progress to save")
        return Interrupted(
            f"stopped by {reason}; the progress is saved in {checkpoints.path}. Run the same "
            "command with --resume to go on"
        )

    def _close_progress(self) -> None:
        if self._progress is not None:
            self._progress.close()
            self._progress = None


@dataclass(frozen=True)
class _Update:
    done: int
    total: int
    state: Callable[[], State]


class _CampaignMonitor(Monitor):
    def __init__(
        self,
        checkpoints: CheckpointStore,
        number: int,
        interval: float,
        stop: StopRequests,
        progress: Progress,
    ) -> None:
        self._checkpoints = checkpoints
        self._number = number
        self._interval = interval
        self._stop = stop
        self._progress = progress
        self._latest: _Update | None = None
        self._recorded: _Update | None = None
        self._warned = False

    def restore(self) -> State | None:
        state = self._checkpoints.campaigns[self._number].state
        return {name: values.copy() for name, values in state.items()} or None

    def update(self, done: int, total: int, state: Callable[[], State]) -> None:
        self._stop.deferred = True
        previous, self._latest = self._latest, _Update(done, total, state)
        if previous is None:
            self._recorded = self._latest  # Nothing has been gained yet.
        if done == total and (previous is None or previous.done < total):
            self._progress.show(done, total)  # Better to finish than to stop at the very end.
        else:
            self.poll()

    def poll(self) -> None:
        if (latest := self._latest) is None:
            return
        self._progress.show(latest.done, latest.total)
        if (reason := self._stop.reason()) is not None:
            self._checkpoints.record(self._number, latest.state())
            raise self._stop.interruption(reason)
        due = time.monotonic() - self._checkpoints.saved_at >= self._interval
        if due and latest is not self._recorded:
            self._recorded = latest
            self._checkpoints.record(self._number, latest.state())
            self._save_if_possible()

    def finish(self, state: State) -> None:
        self._checkpoints.record(self._number, state)
        due = time.monotonic() - self._checkpoints.saved_at >= self._interval
        if due or self._checkpoints.needs_marker():
            self._save_if_possible()
        self._latest = None
        self._progress.close()
        self._stop.deferred = False

    def _save_if_possible(self) -> None:
        """A disk that is full now may not be at the end, so the work goes on."""
        try:
            self._checkpoints.save()
        except InputError as error:
            if not self._warned:
                self._progress.say(f"warning: no checkpoint was saved: {error}")
            self._warned = True
        else:
            self._warned = False
