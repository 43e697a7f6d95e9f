"""Ground motions of the PEER database (.AT2, .VT2, .DT2): one channel, several samples a line."""

import re
from pathlib import Path

import numpy as np

from backforce.errors import InputError
from backforce.io.channels import Contents, RecordChannel, rate_of_step
from backforce.io.failures import truncated
from backforce.io.text.cells import to_number
from backforce.io.text.encoding import read_text
from backforce.io.text.truncation import ALIKE, check_ending

_NUMBER = r"(\d*\.?\d+(?:E[-+]?\d+)?)"
# "NPTS= 4000, DT= .0100 SEC" or, in older files, "4000 .0100 NPTS, DT".
_SIZES = rf"(?i)NPTS\s*=\s*(\d+)[\s,]*DT\s*=\s*{_NUMBER}|^\s*(\d+)[\s,]+{_NUMBER}[\s,]+NPTS"


def peer_contents(path: Path) -> Contents:
    lines = read_text(path).split("\n")
    found = [(i, match) for i, line in enumerate(lines[:12]) if (match := re.search(_SIZES, line))]
    if not found:
        raise InputError(f'{path} needs a line such as "NPTS= 4000, DT= .01 SEC" in its header')
    last, match = found[0]
    count, step = (float(text) for text in match.groups() if text)
    values, cells = [], list[str]()
    for number, line in enumerate(lines[last + 1 :], last + 2):
        for cell in re.sub(r"(?<=\d)-", " -", line.strip("\x1a")).split():
            try:
                values.append(to_number(cell, "."))
            except ValueError as error:
                raise InputError(f'{path}, line {number}: "{cell[:60]}" {error}') from None
            cells.append(cell)
    if len(values) < count:
        raise truncated(path, f"it announces {count:.0f} samples, and {len(values)} follow")
    # The last line may be filled up with zeros.
    if any(values[int(count) :]):
        raise InputError(f"{path} announces {count:.0f} samples and holds {len(values)}; mend NPTS")
    if lines[-1].strip() and cells:
        check_ending(path, len(lines), [re.sub(r"^-?\.", "0.", c) for c in cells[-ALIKE:]], True)
    header = "\n".join(lines[:last])
    measures = re.findall("(?i)acceleration|velocity|displacement", header) or ["acceleration"]
    unit = re.search(r"(?i)UNITS OF ([^\s,]+?)[.,]?(?:\s|$)", header)
    channel = RecordChannel(
        measures[-1].lower(),
        unit[1].lower() if unit else "g" if path.suffix.lower() == ".at2" else "",
        (path.stem,),
        int(count),
        rate_of_step(step, 1e-9 * step, "the header's DT"),
    )
    data = np.array(values[: int(count)])[:, None]
    return Contents([channel], lambda indices: data[:, list(indices)])
