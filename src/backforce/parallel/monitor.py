"""How long work shows its progress, saves it and learns that it must stop."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

# Numeric arrays by name. Store text as its UTF-8 bytes.
State = dict[str, NDArray[Any]]


class Monitor:
    """The overseer of one campaign. This base class keeps nothing and never interrupts."""

    def restore(self) -> State | None:
        """The state that an earlier run saved, or None to start afresh."""
        return None

    def update(self, done: int, total: int, state: Callable[[], State]) -> None:
        """Show progress, save `state()` when due, and save and raise Interrupted when told to.

        Call it once before the work starts too. `state` may also be called from `poll`, so until
        the next update it must return a state from which the campaign can go on.
        """

    def poll(self) -> None:
        """Repeat the last update. Give it to `Pool.map` as `waiting`, to stop within long tasks."""

    def finish(self, state: State) -> None:
        """Keep the final state, so that a later run can extend the campaign."""
