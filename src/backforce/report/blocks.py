"""What a report is made of. All text is plain text: none of it is read as markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from backforce.notation import Cell
from backforce.report.figures import Plot

Level = Literal[1, 2]


@dataclass(frozen=True)
class Heading:
    """Level 1 starts a section, which the contents list; level 2 divides it."""

    text: str
    level: Level = 1


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Code:
    """Lines to copy, such as a piece of a study file."""

    text: str


@dataclass(frozen=True)
class Callout:
    """A coloured box that states a conclusion. `listed` details get a bullet each."""

    tone: Literal["pass", "fail", "warning", "note"]
    headline: str
    details: Sequence[str] = ()
    listed: bool = False


@dataclass(frozen=True)
class Facts:
    """A few headline figures, each a label and its value."""

    items: Sequence[tuple[str, Cell]]


@dataclass(frozen=True)
class Table:
    """Numbers are shown to four significant digits. `stressed` lists rows, from 0, to stand out."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    stressed: Sequence[int] = ()


@dataclass(frozen=True)
class Figure:
    """Plots side by side, which share one legend and one caption."""

    plots: Sequence[Plot]
    caption: str = ""


@dataclass(frozen=True)
class Fold:
    """Blocks that stay folded away until the reader clicks on the title."""

    title: str
    blocks: Sequence["Block"]


Block = Heading | Text | Code | Callout | Facts | Table | Figure | Fold
