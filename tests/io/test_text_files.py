"""Text as people save it gives the clean file's result, or a message that names the cause."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from backforce.errors import InputError
from backforce.io.records import read_record
from backforce.io.text import rows as row_reader
from backforce.results.records import csv_writer

VALUES = np.c_[1500.5 - 40 * np.arange(60), -0.25 * np.arange(1, 61)]


def rows(form="{t},{a},{b}", count=60):
    lines = (form.format(i=i, t=i / 100, ms=10 * i, a=a, b=b) for i, (a, b) in enumerate(VALUES))
    return "".join(f"{line}\n" for line in list(lines)[:count])


CLEAN = "time,Accél 1,b\n" + rows()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Mac code page": CLEAN.encode("mac-roman"),
    "CR LF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "time,Accél 1,b\n" + rows('"{t}","{a}","{b}"').replace(".", ","),
    "thousands": "time,Accél 1,b\n" + rows('{t},"{a:,}",{b}'),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "letter case": CLEAN.upper(),
    "underscore": CLEAN.replace("Accél 1", "accél_1"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Bridge 7, run 2\nGain,1.5,2.5\n\n" + CLEAN,
    "commented header": "# made by hand\n# " + CLEAN,
    "group names": "Clock,Deck,Deck\n" + CLEAN,
    "line break in a name": 'time,"Accél\n1",b\n' + rows(),
    "spaces": "time  Accél 1   b\n" + rows(" {t:.3f}  {a:.5E} {b:.5E}"),
    "Fortran columns": "time  Accél 1  b\n" + rows("{t:12.5E}{a:12.5E}{b:12.5E}").replace("E", "D"),
    "column order": "b,note,Accél 1,time\n" + rows("{b},fine,{a},{t}"),
    "milliseconds": "Time/ms,Accél 1,b\n" + rows("{ms},{a},{b}"),
    "stamps": "when;Accél 1;b\n" + rows("27/03/2025 10:51:{t:06.3f};{a};{b}").replace(".", ","),
    "ISO stamps": "when,Accél 1,b\n" + rows("2025-03-27T10:51:{t:06.3f}+01:00,{a},{b}"),
    "minutes and seconds": "Time,Accél 1,b\n" + rows("51:{t:05.2f},{a},{b}"),
    "MATLAB durations": "Time,Accél 1,b\n" + rows("{t} sec,{a},{b}"),
    "pandas durations": "Time,Accél 1,b\n" + rows("0 days 00:00:{t:05.2f},{a},{b}"),
    "colon before milliseconds": "Time,Accél 1,b\n" + rows("10:51:00:{ms:03},{a},{b}"),
    "milliseconds since 1970": "timestamp,Accél 1,b\n" + rows("1700000000{ms:03},{a},{b}"),
    "temperature named T": "T,time,Accél 1,b\n" + rows("21.5,{t},{a},{b}"),
    "a time for each": "time,Accél 1,time,b\n" + rows("{t},{a},{t},{b}"),
    "names lined up by tabs": "time\t\tAccél 1\t\tb\n" + rows("{t}\t{a}\t{b}"),
    "leading tab": "time\tAccél 1\tb\n" + rows("\t{t}\t{a}\t{b}"),
    "names by commas, rows by spaces": "# time, Accél 1, b\n" + rows("{t} {a} {b}"),
    "names by spaces, rows by commas": "# time Accél_1 b\n" + rows(),
    "underlined": "time  Accél 1  b\n----------\n" + rows("{t} {a} {b}"),
    "R's row names": '"time","Accél 1","b"\n'
    + "".join(f'"{i}",{row}\n' for i, row in enumerate(rows().split(), 1)),
    "tall header": "Time 1 - default,Accél 1,b\ns,g,g\n"
    + "x,y,z\n" * 6
    + "dt,10 ms,10 ms\n"
    + rows(),
    "stated rate in kHz": "Sample rate [kHz]: 1.0E-01\nAccél 1,b\n" + rows("{a},{b}"),
    "stated rate with decimals": "Fs = 100.000 Hz\nAccél 1,b\n" + rows("{a},{b}"),
    "stated rate": "Sample rate: 100 Hz\nAccél 1,b\n" + rows("{a},{b}"),
    "stated step": "dt = 10 ms\nAccél 1,b\n" + rows("{a},{b}"),
}


def saved(folder, content, name="record.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize("form", SAVED)
def test_the_same_record(tmp_path, form):
    record = read_record(saved(tmp_path, SAVED[form]), ["Accél 1", "b"])
    np.testing.assert_array_equal(record.values[:], VALUES)
    assert record.sample_rate == 100


@pytest.mark.parametrize(
    "header",
    [
        "Time [ms],a [g],b [mm]",
        "Time (ms),a (g),b (mm)",
        "Time in ms,a in g,b / mm",
        "Time,a,b\nms,g,mm",
        "Time,a,b\n[ms],[g],[mm]\nCh0,Ch1,Ch2",
    ],
)
def test_units_are_found(tmp_path, header):
    record = read_record(saved(tmp_path, f"{header}\n{rows('{ms},{a},{b}')}"))
    assert (record.names, record.units, record.sample_rate) == (("a", "b"), ("g", "mm"), 100)


@pytest.mark.parametrize("header", ["", "0,1\n", "100001,200005\n"])
def test_columns_without_names_are_found_by_number(tmp_path, header):
    record = read_record(saved(tmp_path, header + rows("{a},{b}")), [2, 1])
    np.testing.assert_array_equal(record.values[:], VALUES[:, ::-1])
    assert record.sample_rate is None


def test_missing_samples_are_gaps(tmp_path):
    record = read_record(saved(tmp_path, "t,a,b\n0,1,\n1,NaN,2\n2,,#N/A\n3,4,5\n"))
    np.testing.assert_array_equal(
        record.values[:], [[1, np.nan], [np.nan, 2], [np.nan] * 2, [4, 5]]
    )


def test_empty_rows_get_a_note_unless_the_times_explain_them(tmp_path):
    assert "line 3: empty rows" in read_record(saved(tmp_path, "a,b\n1.5,2\n,\n3.5,4\n")).notes[0]
    assert not read_record(saved(tmp_path, "a,b\n1.5,2\n\n3.5,4\n,\n")).notes
    assert not read_record(saved(tmp_path, "t,b\n1.5,2\n,\n3.5,4\n")).notes


def test_a_time_column_that_cannot_be_read_gets_a_note(tmp_path):
    record = read_record(saved(tmp_path, "time,a\n" + rows("tick {i},{a}")), ["a"])
    assert "cannot check the rate" in record.notes[0]


def test_a_line_above_the_header_lends_no_unit(tmp_path):
    record = read_record(saved(tmp_path, "Range (g),50\na,b\n" + rows("{a},{b}")))
    assert record.units == ("", "")


def test_stamps_may_pass_midnight(tmp_path):
    stamps = ["31.12.2025 23:59:59.0", "31.12.2025 23:59:59.5", "01.01.2026 00:00:00.0"]
    assert (
        read_record(saved(tmp_path, "t,a\n" + "".join(f"{s},1\n" for s in stamps))).sample_rate == 2
    )


@pytest.mark.parametrize(
    ("rate", "digits", "noted"), [(256, 3, False), (512, 3, True), (10, 0, True)]
)
def test_rounded_times_give_the_round_rate(tmp_path, rate, digits, noted):
    text = "time,a\n" + "".join(f"{i / rate:.{digits}f},{i}\n" for i in range(3000))
    record = read_record(saved(tmp_path, text))
    assert (record.sample_rate, bool(record.notes)) == (rate, noted)


FIXED = "time,a,b\n" + rows("{t:.3f},{a:.4f},{b:.4f}")
REFUSED = {
    "is empty": "",
    "no rows of numbers": "time,a,b\n",
    'no channel "b"': "time,a,c\n" + rows(),
    '"b" may be channel 2': "a,b,b\n" + rows(),
    "line 61: 2 cells": FIXED[:-10],
    "line 61: the file ends within a number": FIXED[:-3],
    'line 3, column "b": "#DIV/0!" is not a number': FIXED.replace("-0.5000", "#DIV/0!"),
    "is infinite": FIXED.replace("-0.5000", "inf"),
    "stray separator": FIXED.replace("-0.5000", "-0,5000"),
    "uneven at sample 31": FIXED.replace(FIXED.split("\n")[31] + "\n", ""),
    "the rate changes": "t,a,b\n" + "".join(f"{i + 1e-5 * i**2},1,2\n" for i in range(900)),
    "line 1 gives 200 Hz, but the time column": "Fs = 200\n" + FIXED,
    "separator and decimal mark": "a,b\n" + rows("{a},{b}").replace(".", ","),
    "decimals or thousands": "a\tb\n1,500\t2,250\n1,750\t3,000\n",
    "does not fit the decimal mark": GERMAN.replace("Accél 1", "a").replace("-0,5\n", "-1.500\n"),
    "line 61: the file ends": FIXED[:-9],
    "a single row": "time [s],a,b 1 [g]\n",
    "transpose it": "\n".join(",".join(map(str, column)) for column in VALUES.T),
    'mark in "1.037"': "a;b\n1.037;12\n991;-2.465\n",
    "time columns 1, 3 differ": "time,a,time,b\n" + rows("{t},{a},{ms},{b}"),
    "spreadsheet": b"PK\3\4\0\0" + bytes(range(256)),
    "one row a line": "1," * 2**21,
}


@pytest.mark.parametrize("phrase", REFUSED)
def test_the_cause_is_named(tmp_path, phrase):
    with pytest.raises(InputError, match=r"record\.csv") as error:
        read_record(saved(tmp_path, REFUSED[phrase]), ["a", "b"]).values[:]
    assert phrase in str(error.value)


def test_the_user_settles_what_is_ambiguous(tmp_path):
    path = saved(tmp_path, "Fs = 200\ntime\ta\n1,000\t2,250\n1,500\t3,000\n2,000\t4,000\n")
    assert read_record(path, decimal=",", time="time").sample_rate == 2
    record = read_record(path, decimal=",", time=False)
    assert (record.sample_rate, record.values[:].ravel().tolist()) == (None, [2.25, 3, 4])


def test_line_numbers_hold_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(row_reader, "_BLOCK_CHARACTERS", 100)
    np.testing.assert_array_equal(read_record(saved(tmp_path, GERMAN)).values[:], VALUES)
    with pytest.raises(InputError, match="line 53,"):
        read_record(saved(tmp_path, FIXED.replace("-13.0000", "x")))


@given(
    st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=2),
    st.sampled_from(["=1+1", "a,b", 'say "x"', "-Z", "#3"]),
)
def test_written_csv_reads_back_exactly(tmp_path, values, name):
    with csv_writer(tmp_path / "out.csv", [name, "b"], ["g", ""], replace=True) as append:
        append(np.array(values))
    assert (tmp_path / "out.csv").read_text().lstrip('"')[0] not in "=-+@"
    record = read_record(tmp_path / "out.csv", [name, "b"])
    np.testing.assert_array_equal(record.values[:], values)
    assert record.units == ("g", "")


def test_a_short_last_number_gets_a_note_where_the_digits_vary(tmp_path):
    text = "a\n" + "\n".join(map(str, np.sqrt(np.arange(60) + 0.5)))
    assert not read_record(saved(tmp_path, text)).notes
    assert "may be truncated" in read_record(saved(tmp_path, text[:-8])).notes[0]
