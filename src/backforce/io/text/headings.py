"""The name and the unit of each column, from a header of one or more rows."""

import re
from collections.abc import Sequence

from backforce.io.text.cells import is_value
from backforce.io.titles import split_unit, time_unit
from backforce.io.units import PLAIN, is_si, is_unit, seconds_in

_UNITS = r"(?:units?|einheit(?:en)?|unités?|unidad(?:es)?|unità)"
UNITS_TITLE = re.compile(
    rf"(?i)\W*(?:(?:y|y.axis|engineering|phys\w*\.?)[ _])?{_UNITS}(?:\W*|\.\d+)"
)
_UNITS_LINE = re.compile(
    rf"(?i)(?P<of>.*?)(?:(?<![^\W_]){_UNITS}(?:[ _](?:label|system|string))?\"?"
    r"(?:\s*[:=]|(?P<cells>[,;\t])| of | are | in )"
    r"|\b(?:values|data|dimensions|coordinates) (?:are )?in |^\W*EU\s*[:=])"
    r"(?P<units>.+)"
)
_SENTENCE = re.compile(
    r"(?i)\W*(?:all |the )*"
    r"(?P<of>(?:acceleration|displacement|strain|force|load|moment)s?|velocit(?:y|ies)|stress(?:es)?)"
    r"(?: are| is)?(?: given| measured| recorded)? in (?P<unit>[^,;\t|]+?)[\s,;.\"]*"
)


def _is_unit(cell: str) -> bool:
    return bool(cell) and bool(is_unit(cell) or cell[0] + cell[-1] in ("[]", "()"))


def _has_ratio(row: Sequence[str]) -> bool:
    """A cell such as "rad/s" is nobody's name."""
    return any("/" in cell and is_unit(cell) for cell in row)


def _is_units(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell and cell != "-"]
    opens = any(seconds_in(cell) or UNITS_TITLE.fullmatch(cell) for cell in filled[:1])
    return opens or _has_ratio(row) or 2 * sum(map(_is_unit, filled)) >= len(filled)


def _is_list(row: Sequence[str]) -> bool:
    """Whether it is a line such as "Units: kN, mm", whose entries lie above no column."""
    keyed = [re.match(rf"(?i){_UNITS} ?[:=] *\S", cell) is not None for cell in row[:2]]
    # A spreadsheet pads a sentence such as "All values in g" with empty cells.
    padded = len(row) > 1 and not any(row[1:]) and bool(units_in_lines(row[:1]))
    return keyed == [True, False] or padded


def likeliest_titles(rows: list[list[str]], width: int) -> list[list[str]]:
    """The header's rows, with the one that names the columns first."""

    def rank(row: list[str]) -> tuple[bool, bool, bool, int]:
        names = {cell for cell in row[:width] if cell}
        # Among units, "TIME" may be that of a period.
        titles = () if _has_ratio(row) else row[:1] if _is_units(row) else names
        timed = any(time_unit(name) is not None and not seconds_in(name) for name in titles)
        return 2 * len(names) <= width > 1, not timed, _is_units(row), -len(names)

    return sorted(rows, key=rank)


def heading(titles: Sequence[Sequence[str]], index: int) -> tuple[str, str, tuple[str, ...]]:
    """A column's name (its number, if it has none), its unit, and all that stands above it."""
    # An apostrophe before a name keeps a spreadsheet from taking it for a formula.
    cells = [re.sub(r"^'(?=[-+=@#%])", "", "".join(row[index : index + 1])) for row in titles]
    title = cells[0] if cells else ""
    name, unit = split_unit(title)
    # A row with numbers, such as "Sample rate (Hz),200", states no column's unit.
    others = [
        (re.sub(rf"(?i)^{_UNITS} ?[:=] *", "", cell), row)
        for cell, row in zip(cells[1:], titles[1:], strict=True)
        if cell and not UNITS_TITLE.fullmatch(cell)
        if (_is_units(row) or not any(map(is_value, row))) and not _is_list(row)
    ]
    units = [cell for cell, row in others if _is_units(row)]
    units += [
        split_unit(cell)[1] or cell for cell, _ in others if _is_unit(cell) or split_unit(cell)[1]
    ]
    # In a row that holds some units, a word that is none may be one that is unknown here.
    units += [cell for cell, row in others if any(len(c) > 1 and is_unit(c) for c in row)]
    stated = next(iter(units), "")
    stated = stated[1:-1] if re.fullmatch(r"\[.*\]|\([^()]*\)", stated) else stated
    unit = unit if is_unit(unit) else stated or unit
    short = re.sub(r"\s+CH=\d+$|\s*\([^()]*\)$", "", name)  # catman numbers its channels.
    return (
        name or title or str(index + 1),
        unit,
        tuple(filter(None, [*cells, short * (short != name)])),
    )


def units_in_lines(lines: Sequence[str]) -> list[tuple[str, list[str]]]:
    """From lines such as "Units: kN, mm" or "a3 unit = g": what each speaks of, and its units."""
    found = []
    for line in lines:
        if match := _UNITS_LINE.match(line[:2000]):
            words = [word.strip(" \"'.}") for word in re.split(r"[,;\t|]", match["units"])]
            words = [word[1:-1] if re.fullmatch(r"\[.*\]", word) else word for word in words]
            if (
                len(words) == 1
                and len(spaced := words[0].split()) > 2
                and all(map(is_unit, spaced))
            ):
                words = spaced
            if match["cells"] and (match["of"].strip(' #%"') or not any(map(is_unit, words))):
                continue  # A row of titles, of which one is "unit".
            if any(word.lower() not in PLAIN and not is_value(word) for word in words):
                found.append((match["of"].strip(" #%\t\"':/_-"), words))
    # Sentences such as "Forces are in kN" make one list, from which each channel takes its kind.
    sentences = [match for line in lines if (match := _SENTENCE.fullmatch(line[:2000]))]
    units = {match["of"]: match["unit"] for match in sentences if is_unit(match["unit"])}
    if not all(map(is_si, units.values())):
        found.append((" ".join(units), list(units.values())))
    return found
