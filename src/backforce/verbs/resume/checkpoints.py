"""The saved campaigns of one command, and the rules by which they are resumed."""

import time
from collections.abc import Collection, Mapping
from pathlib import Path

from backforce.errors import InputError
from backforce.parallel.monitor import State
from backforce.results.checkpoint import (
    SavedCampaign,
    checkpoint_path,
    load_campaigns,
    save_checkpoint,
    was_forced,
)
from backforce.verbs.resume.fingerprint import COMMAND, describe_changes


class CheckpointStore:
    """A resumed command must open its campaigns in the same order as the first run did."""

    def __init__(self, result: Path, forced: bool) -> None:
        self.path = checkpoint_path(result)
        self.campaigns: list[SavedCampaign] = []
        self.source: Path | None = None
        self.opened = 0
        self.unsaved = False
        self.saved_at = time.monotonic()
        self._result = result
        self._forced = forced
        self._resuming = False
        self._own_file = _identity(self.path)

    def load(self) -> None:
        """Take up the checkpoint, or else the finished result, if there is either."""
        self._resuming = True
        self.source = next(filter(Path.exists, (self.path, self._result)), None)
        if self.source is not None:
            self.campaigns = load_campaigns(self.source)
        if self.source == self.path:
            self._forced |= was_forced(self.path)
            if self._result.exists() and not (self._forced or self._result_is_own()):
                raise InputError(
                    f"another job wrote {self._result}, which going on from {self.path} would "
                    "replace; move one of the two away, or add --force to replace it"
                )

    def expect(self, verb: str, count: int) -> None:
        """Refuse a command that would drop saved campaigns, since it replaces their result."""
        if not self.campaigns:
            return
        first = self.campaigns[0].fingerprint
        if first[COMMAND] != verb:
            raise self._refusal(describe_changes({COMMAND: first[COMMAND]}, {COMMAND: verb}))
        if count < len(self.campaigns):
            ensemble = not count and any(key.startswith("scatter.") for key in first)
            gone = "[scatter] was" if ensemble else "cases of the sweep were"
            raise self._refusal(f"{gone} taken out of the study")

    def open(self, fingerprint: Mapping[str, str], at_default: Collection[str]) -> int:
        """The number of the next campaign."""
        number = self.opened
        if number == len(self.campaigns):
            self.campaigns.append(SavedCampaign(fingerprint, {}))
        elif changes := describe_changes(
            self.campaigns[number].fingerprint, fingerprint, at_default
        ):
            raise self._refusal(changes)
        self.opened += 1
        return number

    def record(self, number: int, state: State) -> None:
        self.campaigns[number] = SavedCampaign(self.campaigns[number].fingerprint, state)
        self.unsaved = True

    def needs_marker(self) -> bool:
        """Whether a kill could now leave files that the same command, run again, would refuse.

        --resume replaces a result's companions only if it finds a checkpoint or the result.
        """
        return self._resuming and self.source is None and self._own_file is None

    def save(self) -> None:
        try:
            save_checkpoint(self.path, self.campaigns, self._forced)
        finally:
            self.saved_at = time.monotonic()
        self._own_file = _identity(self.path)
        self.unsaved = False

    def discard(self) -> None:
        """Remove the checkpoint of a finished command, unless another job has written it since."""
        if self._own_file is not None and _identity(self.path) == self._own_file:
            self.path.unlink(missing_ok=True)

    def _result_is_own(self) -> bool:
        """Whether the checkpoint extends the result, or outlived the run that wrote it."""
        try:
            finished = load_campaigns(self._result)
        except InputError:
            return False
        pairs = zip(finished, self.campaigns, strict=False)
        return not any(describe_changes(old.fingerprint, new.fingerprint) for old, new in pairs)

    def _refusal(self, changes: str) -> InputError:
        return InputError(
            f"cannot resume from {self.source}: {changes}. Undo that, or start afresh with "
            "--force and without --resume"
        )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
