"""Tables for the terminal."""

from collections.abc import Iterable, Sequence

from backforce.report.notation import Cell, cell_text, numeric_columns


def columns(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[str]:
    """Aligned lines, with numbers to four significant digits and on the right.

    A heading may have several lines.
    """
    body = list(rows)
    numeric = numeric_columns(body, len(header))
    depth = max((heading.count("\n") for heading in header), default=0)
    headings = [("\n" * (depth - each.count("\n")) + each).split("\n") for each in header]
    texts = [*zip(*headings, strict=True), *([cell_text(cell) for cell in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in texts
    ]
