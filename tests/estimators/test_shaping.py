import numpy as np
import pytest
from cases import coloured_cantilever, dense_response

import backforce as bf
from backforce.estimators.shaping import autoregression


@pytest.mark.parametrize(
    ("formula", "order", "tolerance"),
    [
        ("1 / (1.81 - 1.8 * cos(w / 1000))", 1, 1e-6),  # An autoregression with its pole at 0.9.
        ("1 / (1 + (f / 3)**2)", 12, 0.2),
        ("1 / ((1 - (f / 20)**2)**2 + (f / 100)**2) + 1e-3", 16, 0.2),
    ],
)
def test_the_shaping_filter_has_the_loads_psd(formula, order, tolerance):
    spectrum, hertz = bf.Spectrum(formula), np.geomspace(1, 400, 200)
    shaper = autoregression(spectrum, order, 1000, 1.0)
    gain = np.abs(dense_response(*shaper, np.exp(2j * np.pi * hertz / 1000))[:, 0, 0]) ** 2
    assert np.abs(np.linalg.eigvals(shaper.A)).max() < 1
    assert gain * spectrum.variance(1000) / 500 == pytest.approx(spectrum(hertz), rel=tolerance)


def errors_with(order):
    problem = coloured_cantilever(shaping_order=order)
    return bf.analyse(problem, bf.build_estimator(problem))


@pytest.mark.parametrize("order", [1, 2, 4, 8])
def test_a_shaping_filter_beats_the_best_white_level(order):
    assert (errors_with(order).error_variance < [12.8055, 2.6067]).all()


def test_with_a_close_fit_the_filter_knows_its_error():
    errors = errors_with(32)
    assert errors.filter_variance == pytest.approx(errors.error_variance, rel=0.03)
