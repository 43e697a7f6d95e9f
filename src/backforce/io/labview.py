"""Records from LabVIEW: TDMS and LVM."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Contents, RecordChannel, rate_of_step
from backforce.io.text.cells import to_number
from backforce.io.text.encoding import read_text, reading, require_file
from backforce.io.text.truncation import ALIKE, check_ending
from backforce.io.units import Unit, find_unit, split_unit
from backforce.series import Lazy, Series

MAX_LVM_BYTES = 2**28
_TDMS_UNITS = ("unit_string", "NI_UnitDescription")
_PLAIN = re.compile(r"(?:-?[0-9]+\.?[0-9]*(?:E[-+][0-9]{1,2})?)?")


def tdms_contents(path: Path) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    require_file(path)
    log_manager.set_level(logging.ERROR)  # Its one warning, truncation, is reported below.
    with reading(path, "a TDMS file"):
        file = TdmsFile.open(path)
        found = [channel for group in file.groups() for channel in group.channels()]
        channels = []
        for item in found:
            step = float(item.properties.get("wf_increment", 0.0))
            axis = find_unit(str(item.properties.get("wf_xunit_string", ""))) or Unit("time", 1.0)
            step *= axis.factor
            flaw = "" if item.dtype.kind in "fiuM" and len(item) else "holds no real numbers"
            if axis.measures != "time":
                flaw = f"is a function of {axis.measures}, not of time"
            channels.append(
                RecordChannel(
                    f"{item.group_name}/{item.name}",
                    str(next(filter(None, map(item.properties.get, _TDMS_UNITS)), "")),
                    (item.name, item.path),
                    len(item),
                    rate_of_step(step, 1e-9 * step, "the header"),
                    is_clock=item.dtype.kind == "M",
                    flaw=flaw,
                )
            )

    def samples(item: Any, start: int, stop: int) -> Array:
        values = item[start:stop]
        return (values - item[0]) / np.timedelta64(1, "s") if values.dtype.kind == "M" else values

    def read(indices: Sequence[int]) -> Series:
        # The closure holds `file`, whose channels can be read only while it is open.
        items = [file[found[i].group_name][found[i].name] for i in indices]
        return Lazy(
            (len(items[0]), len(items)),
            lambda start, stop: np.column_stack([samples(item, start, stop) for item in items]),
        )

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
        unit = header("Y_Unit_Label") or unit
        channels.append(RecordChannel(name, unit, (title,), samples, rate, flaw=flaw))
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
