"""Field records through a study: its keys, and the outside files that once went wrong."""

import numpy as np
import pytest

import backforce as bf
from backforce.errors import InputError
from backforce.study.records import load_record, record_files

pytestmark = pytest.mark.filterwarnings("ignore::backforce.errors.BackforceWarning")

TIMES = np.arange(600) / 100
STUDY = """
sample_rate = 100
structure = { type = "chain", storeys = 3, masses = 100, stiffnesses = 1e5, damping_ratio = 0.02 }
force = [{ name = "p", at = 3, reference = "p" }]
sensor = [
    { name = "a", measures = "acceleration", at = 3, noise_std = 0.002 },
    { name = "u", measures = "displacement", at = 2, noise_std = 1e-5 },
]
record = { file = "r.csv" }
"""


def signal(times):
    return np.sin(2 * np.pi * 3.1 * times)


def save(name, header, *columns):
    np.savetxt(name, np.transpose(columns), delimiter=",", header=header, comments="")


def measured(here, changes):
    (here / "s.toml").write_text(STUDY)
    study = bf.load_study("s.toml").changed(changes)
    return [load_record(study, path) for path in record_files(study)]


def assert_the_signal(found, late=0.0):
    values = np.c_[found.data[:], found.references[:]]
    expected = signal(found.start - late + np.arange(len(values)) / 100)
    assert np.abs(values - expected[:, None])[30:-30].max() < 1e-5


def test_own_and_common_lags(here):
    save("r.csv", "a,u,p", signal(TIMES - 0.013), signal(TIMES - 0.013 - 0.0271), signal(TIMES))
    (found,) = measured(here, {"record.lag": 0.013, "sensor[2].lag": 0.0271})
    assert (found.start, found.lags) == (0.02, (0, 0.0271))
    assert_the_signal(found, late=0.013)  # Times are those of the sensors.
    with pytest.raises(InputError, match="a lag is in seconds"):
        measured(here, {"sensor[2].lag": 27})
    with pytest.raises(InputError, match=r"force\[1\].lag: only a sensor's"):
        measured(here, {"force[1].lag": "estimate"})


def test_each_record_takes_its_own_file_of_a_channel(here):
    for run in (1, 2):
        save(f"r{run}.csv", "t,a,p", TIMES, signal(TIMES), signal(TIMES))
        fast = 0.1 * run + np.arange(1500) / 256
        save(f"u{run}.csv", "t,gauge [mm]", fast, 1e3 * signal(fast))
    keys = {"record.file": ["r1.csv", "r2.csv"], "sensor[2].column": "gauge"}
    with pytest.raises(InputError, match="one file for each of the 2 records"):
        measured(here, keys | {"sensor[2].file": "u1.csv"})
    keys |= {"sensor[2].file": ["u1.csv", "u2.csv"]}
    with pytest.raises(InputError, match=r"record\.resample = true"):
        measured(here, keys)
    for run, found in enumerate(measured(here, keys | {"record.resample": True}), 1):
        assert_the_signal(found, late=-0.1 * run)
        assert found.factors == (1, 1e-3)


BEAM = {"type": "beam", "length": 1, "width": 0.05, "height": 0.01, "modes": 2}
BEAM |= {"youngs_modulus": 2e11, "density": 7800, "damping_ratio": 0.01}


@pytest.mark.parametrize(
    ("changes", "unit", "factor"),
    [
        ({"force[1].at": "ground"}, "g", 9.80665),
        ({"force[1].at": "mode 1"}, "kN/√kg", 1e3),
        ({"force[1].kind": "moment"}, "kN-m", 1e3),
        *(
            ({"force": [], "target": [target]}, unit, factor)
            for measures, unit, factor in [
                ("moment", "kNm", 1e3),
                ("stress", "MPa", 1e6),
                ("rotation", "deg", np.pi / 180),
                ("angular-rate", "°/s", np.pi / 180),
                ("force", "kip", 4448.2216152605),
            ]
            for target in [{"name": "q", "measures": measures, "at": 0.5, "reference": "p"}]
        ),
    ],
)
def test_the_units_of_every_kind_of_quantity(here, changes, unit, factor):
    save("r.csv", f"a,u,p [{unit}]", signal(TIMES), signal(TIMES), signal(TIMES) / factor)
    assert_the_signal(*measured(here, {"structure": BEAM} | changes))
    save("r.csv", "a,u,p [mm]", *[signal(TIMES)] * 3)
    with pytest.raises(InputError, match="is in mm, which is no"):
        measured(here, {"structure": BEAM} | changes)


@pytest.mark.parametrize("title", ["u (V)", "u (counts)", "u (wobbles)", "u_V"])
def test_an_unknown_unit_is_a_warning(here, title):
    save("r.csv", f"a,{title},p", *[signal(TIMES)] * 3)
    (note,) = measured(here, {"sensor[2].column": 2})[0].notes
    assert "taken as m" in note
    assert not measured(here, {"sensor[2].column": 2, "sensor[2].scale": 2})[0].notes


def estimated(study, here):
    return bf.run_study("estimate", study, here / "out.h5", report=False)


@pytest.mark.parametrize(
    "folder",
    [
        *("abaqus-mtx", "catman-ascii", "etabs-cyc-sec", "harwell-boeing", "mat-channel-headers"),
        *("mat-with-object", "openfast-footer", "serial-date-time", "tdms-one-sample-short"),
        *("uff58b-minus-one-in-header", "unit-in-parentheses", "unit-row-modes"),
    ],
)
def test_outside_files_give_the_error_of_the_clean_table(shared, here, folder):
    summary = estimated(shared / "failing" / folder / "study.toml", here)
    assert summary["quantities"]["p"]["nrmse"] == pytest.approx(0.004, abs=5e-4)


@pytest.mark.parametrize(("folder", "skipped"), [("tdms-start-times", 10), ("peer-at2", 0)])
def test_outside_files_hold_the_samples_of_the_clean_table(shared, folder, skipped):
    clean = np.loadtxt(shared / "failing" / "abaqus-mtx" / "r.csv", delimiter=",", skiprows=1)
    study = bf.load_study(shared / "failing" / folder / "study.toml")
    data = load_record(study, *record_files(study)).data[:]
    expected = clean[skipped : skipped + len(data), 1 : 1 + data.shape[1]]
    np.testing.assert_allclose(data, expected, rtol=1e-5)


def test_an_outside_loggers_mark_is_a_gap(shared, here):
    summary = estimated(shared / "failing" / "toa5-7999" / "study.toml", here)
    assert summary["quantities"]["p"]["nrmse"] == pytest.approx(0.031, abs=1e-3)


@pytest.mark.parametrize(
    ("folder", "phrase"),
    [
        ("mat-testlab-rate", "gives 50 Hz, but the study's sample_rate gives 64 Hz"),
        ("time-column-unrecognised", "gives 50 Hz, but the study's sample_rate gives 64 Hz"),
        ("uff-static-circular-hint", "holds static results, not modes"),
    ],
)
def test_outside_files_that_are_refused(shared, here, folder, phrase):
    with pytest.raises(InputError, match=phrase):
        estimated(shared / "failing" / folder / "study.toml", here)


@pytest.mark.parametrize("lags", [(4.1 / 120, 3.2 / 120), ("estimate", "estimate")])
def test_the_shake_table_straight_from_its_four_loggers(shared, here, lags):
    def logger(number):
        return str(shared / "data" / "shake-table" / f"second-logger{number}.csv")

    study = bf.load_study(shared / "studies" / "shake-table.toml").changed(
        {
            "record.file": logger(0),
            "force[1].reference": "Acc_X",
            "sensor.*.column": "Acc_X",
            "sensor[1].file": logger(2),
            "sensor[2].file": logger(1),
            "sensor[3].file": logger(3),
            "sensor[2].lag": lags[0],
            "sensor[3].lag": lags[1],
            "sensor[3].scale": -1,
            "record.align": "start",
            "record.remove_mean": True,
            "record.start": 0.01,
            "record.lag": 1 / 120,
        }
    )
    (here / "s.toml").write_text(study.toml_for(here))
    assert estimated(here / "s.toml", here)["quantities"]["ground"]["nrmse"] < 0.2
