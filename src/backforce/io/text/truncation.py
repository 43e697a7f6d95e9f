"""Whether a text file that lacks a last line end was cut within its last number."""

import re
from collections.abc import Sequence
from pathlib import Path

from backforce.errors import InputError

ALIKE = 40


def _decimals(cell: str) -> int:
    """How many characters follow the whole part of a number; −1 for anything else."""
    match = re.fullmatch(r"[-+]?\d+([.,]\d*(?:[eE][-+]?\d*)?)?", cell)
    return len(match[1] or "") if match else -1


def check_ending(path: Path, line: int, cells: Sequence[str], padded: bool = False) -> list[str]:
    """Judge by the last cells of the last lines: refuse if sure, and else give notes.

    `padded` says that the format keeps trailing zeros, so that a few lines are proof enough.
    """
    *above, last = cells
    digits = sorted(_decimals(cell) for cell in above)
    if len(cells) < (3 if padded else ALIKE) or digits[0] < 0 or (last and _decimals(last) < 0):
        return []
    padded = padded or any(re.search(r"[.,]\d*0(?!\d)", cell) for cell in above)
    if not last or (padded and 2 < digits[0] == digits[-1] > _decimals(last)):
        raise InputError(
            f"{path}, line {line}: the file ends within a number, so it is truncated; "
            "export it again, or delete that line"
        )
    if _decimals(last) < digits[0]:
        return [f"{path}, line {line}: the last number is short, so the file may be truncated"]
    return []
