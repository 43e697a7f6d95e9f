"""One line of a text table: its cells, and whether it is a remark or a sentence."""

import csv
import re

from backforce.io.text.cells import is_gap, is_value

SPACES = " "
_RUN_TOGETHER = re.compile(r"(?<=\d[EeDd][-+]\d\d)(?=-\d?\.)")  # Fortran's fixed columns.
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
Row = list[str]


def split(line: str, separator: str) -> Row:
    if separator == SPACES:
        line = " ".join(_RUN_TOGETHER.sub(" ", line).split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def rejoined(lines: list[str]) -> list[str]:
    """A quoted cell that holds line breaks moves to its first line, and leaves the others blank."""
    for i, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ends = [j for j in range(i + 1, min(i + 10, len(lines))) if lines[j].count('"') % 2]
            for end in ends[:1]:
                lines[i : end + 1] = [" ".join(lines[i : end + 1]), *[""] * (end - i)]
    return lines


def is_remark(line: str) -> bool:
    """Blank lines, bare separators, comments and code fences."""
    text = line.lstrip()
    if text.startswith("#"):
        return text[1:2] in "# \t\n" or not re.match(r"#(N/A|[A-Z/0]+[!?])", text)
    return not text.strip(' \t\n,;|"\x1a') or text.startswith(("%", "```"))


def is_sentence(row: Row) -> bool:
    """Whether a row reads as words, such as "File closed at 10:00", and not as a row of a table."""
    filled = [cell for cell in row if cell]
    if not filled or is_gap(filled[0]) or is_value(filled[0]) or not row[0]:
        return False
    words = [cell for cell in filled if not (is_value(cell) or is_gap(cell))]
    if len(words) == len(filled) == 1:
        return re.search(r"[^\W\d]{2}\W* +\S|^\W*(?i:end|eof)|^[-=*_]{3}", words[0]) is not None
    return len(words) > len(filled) / 2 and not any(word.startswith("#") for word in words)
