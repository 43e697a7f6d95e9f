"""How a result shows itself in a notebook or at the prompt."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from backforce.notation import Cell, cell_text, columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Overview(NamedTuple):
    """One line that says what a result is, and a table of its main figures."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


class Displayed(ABC):
    """A result that prints as a table. A dataclass must say `repr=False` to keep that."""

    @abstractmethod
    def _overview(self) -> Overview: ...

    def __repr__(self) -> str:
        caption, header, rows = self._overview()
        return "\n".join([caption, *(columns(header, rows) if rows else ())])

    def _repr_html_(self) -> str:
        caption, header, rows = self._overview()
        body = "".join(_row("td", row) for row in rows)
        table = f"<table>{_row('th', header)}{body}</table>" if rows else ""
        return f"<p>{html.escape(caption)}</p>{table}"


def _row(tag: str, cells: Sequence[Cell]) -> str:
    texts = (html.escape(cell_text(cell)) for cell in cells)
    return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"


def panels(count: int) -> tuple["Figure", list["Axes"]]:
    """A pyplot figure of stacked panels that share their horizontal axis."""
    from matplotlib import pyplot, rc_context

    # A dollar sign in a user's name is text, not the start of a formula.
    with rc_context({"text.parse_math": False}):
        figure, grid = pyplot.subplots(
            count, sharex=True, squeeze=False, figsize=(7, 1 + 2 * count), layout="constrained"
        )
    for axes in grid[:, 0]:
        axes.grid(alpha=0.3)
    return figure, list(grid[:, 0])
