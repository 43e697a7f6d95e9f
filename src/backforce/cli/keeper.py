"""The saved campaigns of one command, and the rules by which they are resumed."""

import time
from collections.abc import Mapping
from pathlib import Path

from backforce.cli.fingerprint import describe_changes
from backforce.errors import InputError
from backforce.io.checkpoint import SavedCampaign, checkpoint_path, load_campaigns, save_checkpoint
from backforce.parallel.watch import State


class Keeper:
    """A resumed command must open its campaigns in the same order as the first run did."""

    def __init__(self, result: Path) -> None:
        self.path = checkpoint_path(result)
        self.campaigns: list[SavedCampaign] = []
        self.source: Path | None = None
        self.opened = 0
        self.unsaved = False
        self.saved_at = time.monotonic()
        self._result = result
        self._resuming = False
        self._own_file = _identity(self.path)

    def load(self) -> None:
        """Take up the checkpoint, or else the finished result, if there is either."""
        self._resuming = True
        self.source = next(filter(Path.exists, (self.path, self._result)), None)
        if self.source is not None:
            self.campaigns = load_campaigns(self.source)

    def open(self, fingerprint: Mapping[str, str]) -> int:
        """The number of the next campaign."""
        number = self.opened
        if number == len(self.campaigns):
            self.campaigns.append(SavedCampaign(fingerprint, {}))
        elif changes := describe_changes(self.campaigns[number].fingerprint, fingerprint):
            raise InputError(
                f"cannot resume from {self.source}: {changes}. Undo that, or start afresh with "
                "--force and without --resume"
            )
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
            save_checkpoint(self.path, self.campaigns)
        finally:
            self.saved_at = time.monotonic()
        self._own_file = _identity(self.path)
        self.unsaved = False

    def discard(self) -> None:
        """Remove the checkpoint of a finished command, unless another job has written it since."""
        if self._own_file is not None and _identity(self.path) == self._own_file:
            self.path.unlink(missing_ok=True)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
