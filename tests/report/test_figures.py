import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from backforce import notation
from backforce.report.figures import Plot, style
from backforce.report.thinning import envelope, thinned


@pytest.fixture(autouse=True)
def styled():
    with style():
        yield


@given(st.integers(0, 2**32), st.integers(1, 50_000), st.booleans())
def test_thinning_keeps_the_extremes_and_the_ends(seed, count, log_x):
    x, y = np.arange(count, dtype=float), np.random.default_rng(seed).standard_cauchy(count)
    across, up = thinned(x, y, log_x=log_x)
    assert len(across) <= 1404
    assert (up.min(), up.max(), across[0], across[-1]) == (y.min(), y.max(), 0, count - 1)
    np.testing.assert_array_equal(up, y[across.astype(int)])
    _, low, high = envelope(x, y - 1, y + 1, log_x=log_x)
    assert (low.min(), high.max()) == (y.min() - 1, y.max() + 1)


def test_thinning_keeps_a_gap_open():
    y = np.ones(100_000)
    y[40_000:50_000] = np.nan
    across, up = thinned(np.arange(len(y)), y)
    inside = (across >= 40_000) & (across < 50_000)
    assert inside.any()
    assert np.isnan(up[inside]).all()


def read_tick(label):
    plain = label.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789"))
    if plain == label.replace("−", "-"):
        return float(plain)
    factor, _, power = plain.rpartition("×")
    return float(factor or 1) * 10.0 ** int(power[2:])


@given(st.integers(-30, 30), st.floats(-6, 8), st.booleans(), st.sampled_from([1, -1]))
def test_every_tick_says_where_it_is(power, spread, log_y, sign):
    low = 3 * 10.0**power * (1 if log_y else sign)
    plot = Plot(log_y=log_y)
    plot.line([0, 1], [low, low + abs(low) * 10**spread])
    plot.finish()
    labels = [label.get_text() for label in plot.axes.get_yticklabels()]
    assert 2 <= len(set(labels)) == len(labels) <= 8
    assert [read_tick(label) for label in labels] == pytest.approx(
        plot.axes.get_yticks(), rel=1e-9, abs=1e-12 * abs(low)
    )


@pytest.mark.parametrize("values", [[], [0, 0], [np.nan, np.inf], [-1, -2], [1e-300, 1e300]])
@pytest.mark.parametrize("log", [False, True])
def test_degenerate_data_still_gives_a_plot(values, log):
    plot = Plot(y="Level", log_x=log, log_y=log)
    plot.line(range(len(values)), values)
    plot.band(range(len(values)), values, values)
    assert ">Level</text>" in plot.svg()


def test_names_are_neither_markup_nor_mathematics():
    plot = Plot()
    plot.bars([r"$\frac{$", "<script>&"], [1, 2])
    svg = plot.svg()
    assert r"$\frac{$" in svg
    assert "&lt;script&gt;&amp;" in svg


def test_marks_leave_the_limits_alone():
    plot = Plot()
    plot.line([0, 10], [0, 1])
    plot.marks([5, 500], "Resonance")
    plot.finish()
    assert plot.axes.get_xlim() == (0, 10)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.05181337, "0.05181"),
        (1.01513e-9, "1.015e-09"),
        (12.8, "12.80"),
        (999.96, "1000"),
        (55337.2, "55337"),
        (102_400_000, "102,400,000"),
        (np.float64(-2.5e7), "-2.500e+07"),
        (np.inf, "unbounded"),
        (np.nan, "-"),
        (None, "-"),
    ],
)
def test_numbers(value, text):
    assert notation.cell_text(value) == text


def test_units():
    assert notation.squared("m/s^2") == "(m/s²)²"
    assert notation.ratio("N", "m/s^2") == "N/(m/s²)"
    assert notation.with_unit("PSD", "N^2/Hz") == "PSD (N²/Hz)"


@pytest.mark.parametrize("size", [1.0, 1.2e-12, 3e-3, 9e4])
def test_long_ticks_leave_room_for_the_label(size):
    plot = Plot(y="Autocorrelation")
    plot.axes.plot([0, 1], [-size, size])
    plot.finish()
    renderer = FigureCanvasAgg(plot.figure).get_renderer()
    label = plot.axes.yaxis.label.get_window_extent(renderer)
    assert all(t.get_window_extent(renderer).x0 > label.x1 for t in plot.axes.get_yticklabels())
