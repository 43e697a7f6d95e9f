"""Records from LabVIEW: TDMS and LVM."""

import logging
import re
import weakref
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Contents, RecordChannel, Start, rate_of_step
from backforce.io.failures import reading
from backforce.io.statements import Statement, is_key, stated_marks, stated_rates, stated_start
from backforce.io.text.cells import instant, to_number
from backforce.io.text.encoding import read_text, require_file
from backforce.io.text.truncation import ALIKE, check_ending
from backforce.io.titles import split_unit
from backforce.io.units import find_unit, seconds_in
from backforce.series import Lazy, Series

MAX_LVM_BYTES = 2**28
_TDMS_UNITS = ("unit_string", "ni_unitdescription", "unit", "units", "yunit")
_PLAIN = re.compile(r"(?:-?[0-9]+\.?[0-9]*(?:E[-+][0-9]{1,2})?)?")
_NO_DATE = np.datetime64("1905")  # LabVIEW counts from 1904, where it puts relative times.


def _origin(date: Any) -> Fraction | None:
    if not isinstance(date, np.datetime64) or not date > _NO_DATE:
        return None
    return Fraction(int(date.astype("M8[us]").astype(np.int64)), 10**6)


def _tdms_channel(item: Any, around: Sequence[dict[str, Any]]) -> RecordChannel:
    """`around` are the properties of its group and its file."""
    own = item.properties
    axis = str(own.get("wf_xunit_string", ""))
    tick = seconds_in(axis) or 1.0
    step = float(own.get("wf_increment", 0.0)) * tick
    statements = [
        Statement(f"{name} = {value}", f'the property "{name}"')
        for properties in (own, *around)
        for name, value in properties.items()
        if is_key(name) and not name.startswith("wf_")
    ]
    header = rate_of_step(step, 1e-9 * step, "the header")
    # A step of 1 is what LabVIEW writes when it was told none.
    rates = [header, *stated_rates(statements)][:: -1 if step == 1 else 1]
    flaw = "" if item.dtype.kind in "fiuM" and len(item) else "holds no real numbers"
    if (along := find_unit(axis, "s")) and along.si != "s":
        flaw = f"is a function of {along.measures}, not of time"
    is_clock, start = item.dtype.kind == "M" and not flaw, stated_start(statements)
    if is_clock:
        start = Start(_origin(item[0]))
    elif {"wf_start_time", "wf_start_offset"} & own.keys():
        date, offset = own.get("wf_start_time"), float(own.get("wf_start_offset", 0.0)) * tick
        if isinstance(date, np.datetime64) and date <= _NO_DATE:
            offset += (date - np.datetime64("1904")) / np.timedelta64(1, "s")
        elif isinstance(date, float | int):
            offset += date
        start = Start(_origin(date), offset, 5e-7)
    units = {name.lower(): value for name, value in own.items()}
    name, in_name = split_unit(item.name)
    return RecordChannel(
        f"{item.group_name}/{item.name}",
        str(next(filter(None, map(units.get, _TDMS_UNITS)), in_name)),
        (item.name, name, item.path),
        len(item),
        next(filter(None, rates), None),
        is_clock,
        flaw,
        start,
        stated_marks(statements),
        table=item.group_name,
    )


def tdms_contents(path: Path) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    require_file(path)
    log_manager.set_level(logging.ERROR)  # Its one warning, truncation, is reported below.
    with reading(path, "a TDMS file"):
        # Given a name, npTDMS would trust the index file beside it, which may be out of date.
        stream = path.open("rb")
        try:
            file = TdmsFile.open(stream)
        except Exception:
            stream.close()
            raise
        weakref.finalize(file, stream.close)
        found = [channel for group in file.groups() for channel in group.channels()]
        channels = [
            _tdms_channel(item, [file[item.group_name].properties, file.properties])
            for item in found
        ]

    def samples(item: Any, start: int, stop: int) -> Array:
        values = item[start:stop]
        return (values - item[0]) / np.timedelta64(1, "s") if values.dtype.kind == "M" else values

    def read(indices: Sequence[int]) -> Series:
        def block(start: int, stop: int) -> Array:
            # The closure holds `file`, whose channels can be read only while it is open.
            items = (file[found[i].group_name][found[i].name] for i in indices)
            return np.column_stack([samples(item, start, stop) for item in items])

        return Lazy((len(found[indices[0]]), len(indices)), block)

    cut = file.file_status.incomplete_final_segment
    return Contents(channels, read, incomplete="is truncated in its last segment" if cut else "")


def _row(path: Path, number: int, cells: list[str], width: int) -> list[str]:
    if len(cells) < width:
        raise InputError(
            f"{path}, line {number}: {len(cells)} cells where the table has {width}; "
            "the file is truncated or a value is missing"
        )
    # Early versions write decimal commas without declaring them.
    row = [cell.strip().replace(",", ".").replace("−", "-") for cell in cells[:width]]
    for cell in row:
        if not _PLAIN.fullmatch(cell):
            try:
                to_number(cell, ".")
            except ValueError as error:
                raise InputError(f'{path}, line {number}: "{cell[:60]}" {error}') from None
    return row


def _checked_lines(path: Path, text: str) -> tuple[list[str], str]:
    """Lines that lvm_read cannot misread: it takes bad cells and short rows for NaN."""
    separator = (
        match[1] if (match := re.search(r"^Separator([\t,;])", text, re.MULTILINE)) else "\t"
    )
    several_times = re.search(r"^X_Columns.Multi", text, re.MULTILINE)
    lines: list[str] = []
    width, in_rows = 0, False
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip() for cell in line.split(separator)]
        if not any(cells) or cells[0] == "Decimal_Separator":
            continue
        if cells[0] == "Channels" and (count := "".join(cells[1:2])).isdigit():
            lines.append("\n")  # The blank line by which lvm_read knows a new segment.
            width, in_rows = 2 * int(count) if several_times else int(count) + 1, False
            if width > len(text):
                raise InputError(f"{path}, line {number}: {count} channels cannot fit this file")
            cells = [*cells[:2], *[""] * (width - 2)]
        elif cells[0] == "X_Value":
            cells, in_rows = cells[:width], True
        elif in_rows and re.match(r"Notes|Test_|UUT_|Description|\*\*\*", line):
            continue
        elif in_rows:
            cells = _row(path, number, cells, width)
        elif cells[0] in ("Delta_X", "X0"):
            cells = [cell.replace(",", ".") for cell in cells]
        elif not width:
            cells = cells[:2]
        lines.append(separator.join(cells) + "\n")
    if not in_rows:
        raise InputError(
            f'{path} lacks the "Channels" and "X_Value" lines of a LabVIEW header; if it is a '
            "plain table, give it the suffix .txt"
        )
    if text.rpartition("\n")[2].strip():
        rows = [line for line in lines[-ALIKE:] if not line[0].isalpha() and line[0] not in "*\n"]
        if rows:
            ends = [line.rstrip("\n").rpartition(separator)[2] for line in rows]
            check_ending(path, text.count("\n") + 1, ends, padded=True)
    return lines, separator


def _lvm_channels(segment: dict[str, Any], samples: int, data: Array) -> list[RecordChannel]:
    names = [name.strip() for name in segment["Channel names"]][: data.shape[1]]
    # Header rows have an entry under each channel, and none under the first X_Value.
    skipped = names[:1] == ["X_Value"]
    channels = []
    for i, title in enumerate(names):

        def header(key: str, i: int = i) -> Any:
            entries = segment.get(key, [])
            return entries[i - skipped] if 0 <= i - skipped < len(entries) else ""

        name, unit = split_unit(title)
        step = float(header("Delta_X") or 0.0)
        rounding = 5e-7 if round(step, 6) == step else 1e-6 * step
        flaw = "is empty" if np.isnan(data[:, i]).all() else ""
        if header("X_Dimension") not in ("", "Time"):
            flaw = f"is a function of {header('X_Dimension').lower()}, not of time"
        rate = rate_of_step(step, rounding, "the header's Delta_X")
        unit = unit if name == "X_Value" else header("Y_Unit_Label") or unit
        stamp = instant(f"{header('Date')} {header('Time')}") or Start()
        start = Start(stamp.origin, float(header("X0") or 0.0), 5e-7)
        start = Start() if name == "X_Value" else start
        channels.append(RecordChannel(name, unit, (title,), samples, rate, flaw=flaw, start=start))
    return channels


def lvm_contents(path: Path) -> Contents:
    import lvm_read

    require_file(path, MAX_LVM_BYTES, "log to TDMS, which is read in blocks")
    lines, separator = _checked_lines(path, read_text(path))
    # Not lvm_read.read, which unpickles a file that it finds beside the record.
    with reading(path, "a LabVIEW measurement (LVM) file"):
        content = lvm_read.read_lines(lines, separator)
        segments = [content[i] for i in range(content["Segments"])]
        if not all(len(segment["data"]) for segment in segments):
            raise InputError(f"{path} has a header without rows below it; it is truncated")
        if any(s["Channel names"] != segments[0]["Channel names"] for s in segments):
            raise InputError(f"{path} has segments with different channels; save one to a file")
        data = np.concatenate([segment["data"] for segment in segments])
        channels = _lvm_channels(segments[0], len(data), data)
        announced = np.nanmax([1, *segments[-1].get("Samples", [])])
    found = len(segments[-1]["data"])
    incomplete = f"is truncated: its header announces {announced:.0f} samples, and {found} follow"
    joined = f"{path}: its {len(segments)} segments are joined as one record"
    return Contents(
        channels,
        lambda indices: data[:, list(indices)],
        notes=(joined,) if len(segments) > 1 else (),
        incomplete=incomplete if found % announced else "",
    )
