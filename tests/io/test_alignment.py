"""Channels that start apart, lag, or run at other rates come back as the signal that made them."""

import shutil
import tracemalloc
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import pyuff
import scipy.io
from hypothesis import given, strategies as st
from nptdms import ChannelObject, TdmsWriter

from backforce.errors import InputError
from backforce.io.records import read_record
from backforce.records.resampling import resampled

NOON = datetime(2024, 3, 1, 12)


def signal(times):
    return np.sin(2 * np.pi * 3.1 * times) + 0.5 * np.cos(2 * np.pi * 11.3 * times + 1)


def table(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows, ""]))
    return path


def stamps(times, form="%Y-%m-%d %H:%M:%S.%f", zero=NOON):
    return [(zero + timedelta(seconds=time)).strftime(form) for time in times]


def tdms(path, ta, tb, **writer):
    with TdmsWriter(str(path), **writer) as file:
        file.write_segment(
            [
                ChannelObject("run", name, signal(t), {"wf_increment": 0.01} | timing)
                for name, t in (("a", ta), ("b", tb))
                for timing in [{"wf_start_time": NOON + timedelta(seconds=t[0])}]
            ]
        )


def uff(path, ta, tb):
    for name, t in (("a", ta), ("b", tb)):
        item = {"type": 58, "binary": 1, "func_type": 1, "id1": name, "data": signal(t), "x": t}
        item |= {"rsp_node": 1, "rsp_dir": 3, "ref_node": 1, "ref_dir": 1, "abscissa_spacing": 1}
        item |= {"orddenom_spec_data_type": 0, "ordinate_spec_data_type": 12}
        pyuff.UFF(str(path)).write_sets(item | {"abscissa_spec_data_type": 17}, "add")


def lvm(path, ta, tb, key):
    starts = {"X0": [f"{t[0]:.6f}" for t in (ta, tb)], "Time": stamps([ta[0], tb[0]], "%T.%f")}
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "X_Columns\tNo", "***End_of_Header***", ""]
    lines += ["Channels\t2\t", f"Samples\t{len(ta)}\t{len(tb)}\t", "Date\t2024/03/01\t2024/03/01\t"]
    lines += ["\t".join([key, *starts[key], ""]), "Delta_X\t0.010000\t0.010000\t"]
    lines += ["***End_of_Header***", "X_Value\ta\tb\tComment"]
    rows = (f"\t{a:.6f}\t{b:.6f}" for a, b in zip(signal(ta), signal(tb), strict=True))
    path.write_text("\n".join([*lines, *rows, ""]))


def hdf5(path, ta, tb, start):
    with h5py.File(path, "w") as file:
        for name, t in (("a", ta), ("b", tb)):
            file[name] = signal(t)
            file[name].attrs.update({"sample_rate": "100 Hz"} | start(t[0]))


def mat(variables):
    def write(path, ta, tb):
        scipy.io.savemat(path, variables("a", ta) | variables("b", tb))

    return write


def signal_struct(name, t):
    axis = {"start_value": t[0], "increment": 0.01, "quantity": {"label": "s"}}
    parts = {"x_values": axis, "y_values": {"values": signal(t)}}
    return {f"Signal_{name}": parts | {"function_record": {"name": name}}}


def dewesoft(name, t):
    key = f"Data1_AI_{1 + (name == 'b')}"
    return {key: signal(t), f"{key}_name": name, key.replace("AI", "time_AI"): t}


def catman(path, ta, tb):
    starts = ",".join(f"T0 ={t}" for t in stamps([ta[0], tb[0]], "%d.%m.%Y %H:%M:%S.%f"))
    table(path, f"a,b\ng,g\n{starts}\ndt =10 ms,dt =10 ms", signal(ta), signal(tb))


def two_clocks(header):
    return lambda p, ta, tb: table(p, header, ta, signal(ta), tb, signal(tb))


WRITERS = {
    "r.tdms": tdms,
    "r.uff": uff,
    "x0.lvm": lambda *given: lvm(*given, "X0"),
    "time.lvm": lambda *given: lvm(*given, "Time"),
    "t0.h5": lambda *given: hdf5(*given, lambda t: {"t0": t}),
    "dates.h5": lambda *given: hdf5(*given, lambda t: {"start_time": stamps([t])[0]}),
    "groups.mat": mat(lambda name, t: {f"c{name}": {"time": t, name: signal(t)}}),
    "named.mat": mat(lambda name, t: {name: signal(t), f"t_{name}": t}),
    "counted.mat": mat(dewesoft),
    "scalars.mat": mat(lambda name, t: {name: signal(t), f"{name}_t0": t[0], "fs": 100}),
    "testlab.mat": mat(signal_struct),
    "twins.csv": two_clocks("time,a,time,b"),
    "numbered.csv": two_clocks("Time 1 - slow,a,Time 2 - fast,b"),
    "named.csv": two_clocks("time_a,a,time_b,b"),
    "behind.csv": lambda p, ta, tb: table(p, "a,t,b,t", signal(ta), ta, signal(tb), tb),
    "catman.asc": catman,
}


def assert_the_signal(record, first, count=None, tolerance=3e-5):
    values = record.values[:]
    expected = signal(first + np.arange(len(values)) / record.sample_rate)
    assert count in (None, len(values))
    assert np.abs(values - expected[:, None])[30:-30].max() < tolerance


@pytest.mark.parametrize(("late", "first", "count"), [(0.2, 0.2, 280), (0.2037, 0.21, 279)])
@pytest.mark.parametrize("name", WRITERS)
def test_start_times_align_the_channels_in_every_format(tmp_path, name, late, first, count):
    times = np.arange(300) / 100
    WRITERS[name](tmp_path / name, times, np.round(times + late, 6))
    record = read_record(tmp_path / name, ["a", "b"])
    assert record.sample_rate == 100
    assert_the_signal(record, first, count)
    assert f"starts {late} s after" in record.notes[0]
    unaligned = read_record(tmp_path / name, ["a", "b"], align="start").values[:]
    np.testing.assert_allclose(unaligned[:, 1], signal(times + late), atol=2e-5)


def test_a_stale_index_does_not_shorten_a_tdms_file(tmp_path):
    times = np.arange(3000) / 100
    tdms(tmp_path / "old.tdms", times[:1000], times[:1000], index_file=True)
    with TdmsWriter(tmp_path / "r.tdms") as file:
        for part in np.split(times, 3):
            file.write_segment([ChannelObject("run", "a", signal(part))])
    shutil.copy(tmp_path / "old.tdms_index", tmp_path / "r.tdms_index")
    np.testing.assert_array_equal(read_record(tmp_path / "r.tdms").values[:][:, 0], signal(times))


@pytest.mark.parametrize(("count", "noted"), [(299, False), (200, True)])
def test_timed_channels_of_unequal_length_give_their_common_stretch(tmp_path, count, noted):
    times = np.arange(300) / 100
    tdms(tmp_path / "r.tdms", times, times[:count])
    record = read_record(tmp_path / "r.tdms")
    assert_the_signal(record, 0, count, 1e-15)
    assert bool(record.notes) == noted


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: ("t,b", t),
        lambda t: ("when,b", stamps(t, "%d.%m.%Y %H:%M:%S.%f")),
        lambda t: ("when,b", stamps(t + 3600, "%Y-%m-%dT%H:%M:%S.%f+01:00")),
        lambda t: ("timestamp,b", np.round(1e3 * (t + 1709294400)).astype(int)),
        lambda t: (f"Start time: {stamps(t)[0]}\nt,b", np.round(t - t[0], 6)),
    ],
)
def test_files_at_other_rates_and_starts(tmp_path, clock):
    slow, fast = np.arange(600) / 100, 0.514 + np.arange(2000) / 250
    header, column = clock(fast)
    own = slow if header == "t,b" else stamps(slow)
    files = [table(tmp_path / "a.csv", "t,a", own, signal(slow))]
    files.append(table(tmp_path / "b.csv", header, column, signal(fast) + np.sin(500 * fast)))
    with pytest.raises(InputError, match=r"100 Hz and .* 250 Hz; set record\.resample"):
        read_record(files, ["a", "b"])
    assert_the_signal(read_record(files, ["a", "b"], resample=True), 0.52, 548)
    assert_the_signal(read_record(files, ["a", "b"], resample=True, sample_rate=64), 33 / 64)


def test_clocks_that_cannot_be_compared_are_named(tmp_path):
    times = np.arange(100) / 100
    one = table(tmp_path / "a.csv", "t,a", times, signal(times))
    other = table(tmp_path / "b.csv", "t,b", times + 500, signal(times))
    with pytest.raises(InputError, match=r"share no stretch .* record\.align"):
        read_record([one, other])
    assert_the_signal(read_record([one, other], align="start"), 0, 100, 1e-15)
    bare = table(tmp_path / "c.csv", "c", signal(times))
    assert "does not say when it starts" in read_record([one, bare]).notes[0]


@given(st.floats(-0.3, 0.3), st.floats(0, 1))
def test_any_lag_is_undone(tmp_path, lag, start):
    times = np.arange(400) / 100
    np.savez(tmp_path / "r.npz", a=signal(times), b=signal(times - lag), fs=100)
    record = read_record(tmp_path / "r.npz", lags=[0, lag], start=start)
    assert record.skipped == max(round(100 * start), np.ceil(-100 * lag - 1e-6))
    assert_the_signal(record, record.skipped / 100)


@given(st.floats(0, 5), st.sampled_from([1.0, 2.0, 0.4, 1.37]), st.integers(1, 150))
def test_resampling_does_not_depend_on_the_blocks(first, step, cut):
    values = np.random.default_rng(0).normal(size=(400, 2))
    values[200:203, 1] = np.nan
    found = resampled(values, first, step, 180)
    np.testing.assert_array_equal(np.r_[found[:cut], found[cut:]], found[:])
    assert not np.isnan(found[:][:, 0]).any()


def test_a_jittered_clock_is_resampled_on_request(tmp_path):
    times = (
        np.arange(40_000) + np.r_[0, np.random.default_rng(0).uniform(-0.3, 0.3, 39_999)]
    ) / 100
    times = np.delete(times, np.s_[20_000:20_010])
    np.savez(tmp_path / "r.npz", t=times, a=signal(times))
    with pytest.raises(InputError, match=r"uneven .* record\.resample"):
        read_record(tmp_path / "r.npz")
    values = read_record(tmp_path / "r.npz", resample=True, sample_rate=100).values[:][:, 0]
    assert (
        set(range(20_000, 20_010))
        <= set(np.flatnonzero(np.isnan(values)))
        <= set(range(19_999, 20_011))
    )
    errors = np.abs(values - signal(np.arange(len(values)) / 100))
    assert np.delete(errors, np.s_[19_995:20_015])[5:-5].max() < 2e-4
    assert_the_signal(
        read_record(tmp_path / "r.npz", resample=True, sample_rate=40, stop=100), 0, 4000, 2e-4
    )


def test_times_of_arrival_are_not_taken_for_times_of_sampling(tmp_path):
    times = np.arange(300) // 10 / 10 + np.arange(300) % 10 * 1e-4
    np.savez(tmp_path / "r.npz", t=times, a=signal(times))
    with pytest.raises(InputError, match=r"in bursts.* time = false"):
        read_record(tmp_path / "r.npz", resample=True)


def test_alignment_streams(tmp_path, monkeypatch):
    monkeypatch.setattr("backforce.series._BLOCK_VALUES", 2**12)
    peaks = []
    for count in (100, 66_000, 132_000):
        times = (np.arange(count) + np.random.default_rng(0).uniform(-0.2, 0.2, count)) / 100
        np.save(tmp_path / "a.npy", np.rec.fromarrays([times, signal(times)], names="t,a"))
        with h5py.File(tmp_path / "b.h5", "w") as file:
            file["b"], file["fs"] = np.zeros(2 * count), 200
        tracemalloc.start()
        files = [tmp_path / "a.npy", tmp_path / "b.h5"]
        values = read_record(files, resample=True, sample_rate=100, lags=[0.003, 0]).values
        assert all(values[i : i + 4096].size for i in range(0, len(values), 4096))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 66_000 / 2  # Half of one added column.


RATE_LINES = [
    "SampleFrequency;50,00",
    "OutputRate:,50Hz",
    "# gain=2, fs=50 Hz, range=5",
    "Sampled at 50 Hz",
    "Sampling Frequency (Hz): 50",
    "Samples per second = 50",
    "Channel 1 sample rate: 50 S/s",
    "Interval: 20 ms",
    "Time increment [s],2.0E-02",
    "DT= .0200 SEC",
    "Abtastrate: 0,05 kHz",
]


@pytest.mark.parametrize("line", RATE_LINES)
def test_a_stated_rate_is_found(tmp_path, line):
    path = table(tmp_path / "r.csv", f"{line}\n\na,b,c", *signal(np.ones((3, 30))))
    assert read_record(path, sample_rate=64).sample_rate == 50


@pytest.mark.parametrize(
    "line", ["Filter frequency: 5 Hz", "Strain rate: 5", "Date: 2024-03-01", "Interval: 10 min"]
)
def test_other_numbers_in_a_header_are_no_rate(tmp_path, line):
    record = read_record(
        table(tmp_path / "r.csv", f"{line}\n\na", signal(np.ones(30))), sample_rate=64
    )
    assert (record.sample_rate, record.notes) == (None, ())


T = np.arange(300) / 50


@pytest.mark.parametrize(
    ("header", "column"),
    [("Frequency: 50\n\nn,a", 50 * T), ("n,a\n50 Hz,50 Hz", 50 * T), ("x,a", T)],
)
def test_what_may_be_the_rate_is_worth_a_warning(tmp_path, header, column):
    path = table(tmp_path / "r.csv", header, column, signal(T))
    assert "50 Hz, but the study gives 64 Hz" in read_record(path, ["a"], sample_rate=64).notes[0]
    assert not read_record(path, ["a"], sample_rate=50).notes


@pytest.mark.parametrize(
    ("title", "times"),
    [
        ("Sample Time [s]", T),
        ("X [ms]", 1e3 * T),
        ("elapsed_us", 1e6 * T),
        ("Time 1 - default sample rate", T),
        ("RelTime", T),
        ("sampletimefine", np.round(1e6 * T).astype(int)),
        ("SampleTimeFine", 848402848 + np.round(1e6 * T).astype(int)),
        ("unix_time", 1709294400 + T),
        ("Time", [f"{45352.4 + t / 86400:.10f}" for t in T]),
        ("datenum_time", 739312.4 + T / 86400),
        ("Zeitstempel", T),
    ],
)
@pytest.mark.parametrize("expected", [None, 64])
def test_a_time_axis_is_found(tmp_path, title, times, expected):
    path = table(tmp_path / "r.csv", f"{title},a,Rise time [s]", times, signal(T), signal(T))
    record = read_record(path, sample_rate=expected)
    assert (record.names, record.sample_rate) == (("a", "Rise time"), 50)


@pytest.mark.parametrize(
    "variables",
    [
        {"File_Header": {"SampleFrequency": "50,00"}},
        {"Tinterval": 0.02},
        {"dt_ms": 20},
        {"dt": 20, "dt_unit": "ms"},
        {"a_fs": 50, "b_fs": 10},
        {"setup": {"daq": {"SamplingRate": 50}}},
        {"tout": T},
        {"Ts": 0.02},
        {"fs": np.full(300, 50)},
        {"when": stamps(T)},
    ],
)
def test_a_rate_among_the_variables_is_found(tmp_path, variables):
    scipy.io.savemat(tmp_path / "r.mat", {"a": signal(T)} | variables)
    assert read_record(tmp_path / "r.mat", ["a"], sample_rate=64).sample_rate == 50


@pytest.mark.parametrize("mark", [-7999, -9999, 9999, -999.99, -32768, -999, -1e6])
@pytest.mark.parametrize("kind", ["csv", "npz"])
def test_a_loggers_mark_is_a_gap(tmp_path, mark, kind):
    values = np.float32((800 if mark == -999 else 1) * signal(T))
    values[[100, 101]] = mark
    table(tmp_path / "r.csv", "a", values)
    np.savez(tmp_path / "r.npz", a=values)
    record = read_record(tmp_path / f"r.{kind}")
    assert np.flatnonzero(np.isnan(record.values[:])).tolist() == [100, 101]
    assert "in 2 of its samples" in record.notes[0]
    assert not np.isnan(read_record(tmp_path / f"r.{kind}", missing=[]).values[:]).any()


def test_other_marks_are_declared_named_or_remarked_on(tmp_path):
    values = np.r_[signal(T), -1234]
    path = table(tmp_path / "r.csv", "a", values)
    assert "record.missing = -1234" in read_record(path).notes[0]
    assert np.isnan(read_record(path, missing=-1234).values[:][-1, 0])
    record = read_record(table(path, "Missing value: -1234\n\na", values))
    assert (np.isnan(record.values[:][-1, 0]), record.notes) == (True, ())


def test_readings_that_only_look_like_marks_stay(tmp_path):
    counts = np.round(8000 * signal(T))
    counts[:4] = 9999, -9999, 999, -7999
    pulse = np.where(T == 1, 999.0, 0.0)
    record = read_record(table(tmp_path / "r.csv", "a,p", counts, pulse))
    np.testing.assert_array_equal(record.values[:], np.c_[counts, pulse])
    assert not record.notes
