"""The tables of a file that is no text, such as a workbook's sheets, laid out as text."""

import datetime
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.io.arrays.parquet import parquet_rows
from backforce.io.detect import file_kind
from backforce.io.failures import reading
from backforce.io.text.cells import decimal_mark
from backforce.io.text.encoding import require_file
from backforce.io.text.sniffing import Layout, find_layout

MAX_WORKBOOK_BYTES = 2**28


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} sec"
    if type(value) is datetime.date:  # The one stamp of a day that falls on midnight.
        return f"{value} 00:00:00"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())


def _layout(path: Path, rows: Sequence[Sequence[Any]], skipped: int = 0) -> Layout:
    """Its lines have the numbers of the sheet's rows."""
    text = "\n" * skipped + "".join("\t".join(map(_cell, row)) + "\n" for row in rows)
    # Numbers that were typed as text may have decimal commas.
    typed = any(isinstance(v, str) and decimal_mark(v) == "," for row in rows[-50:] for v in row)
    return find_layout(path, None if typed else ".", text)


def _sheets(path: Path) -> Iterable[tuple[str, list[list[Any]], int]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    require_file(path, MAX_WORKBOOK_BYTES, "save it as CSV, which is read in blocks")
    # Given a file's name, the library would go by its suffix.
    with reading(path, "a spreadsheet"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        sheets = [book.get_sheet_by_name(name) for name in names]
        return [(s.name, s.to_python(), s.start[0]) for s in sheets if s.start]


def layouts(path: Path, decimal: str | None = None) -> dict[str, Layout]:
    """The tables of numbers in a file, by the name of their sheet; a lone one may have none."""
    kind = file_kind(path)
    if kind == "parquet":
        return {"": _layout(path, parquet_rows(path))}
    if kind != "workbook":
        return {"": find_layout(path, decimal)}
    found, failures = {}, []
    for name, rows, skipped in _sheets(path):
        try:
            found[name] = _layout(Path(f'{path}, sheet "{name}"'), rows, skipped)
        except InputError as error:
            failures.append(str(error))
    if not found:
        raise InputError("; ".join(failures[:3]) or f"{path} has only empty sheets")
    return found
