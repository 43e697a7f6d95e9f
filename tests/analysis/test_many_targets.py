"""Large systems, whose spectra are summed as partial fractions, against dense solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import dense_response
from hypothesis import given, settings, strategies as st

import backforce as bf
from backforce.analysis.error_model import ErrorModel
from backforce.analysis.white_response import WhiteResponse
from backforce.models.resolvent import Resolvent
from backforce.models.systems import LinearSystem

HERTZ = np.array([0.0, 0.4, 5.0, 37.0, 180.0, 499.0])


def plate(**changes):
    """Sixteen modes, six sensors and a field of 40 displacements."""
    shapes = np.random.default_rng(0).standard_normal((46, 16)) / 10
    kinds = [
        ("displacement", 1e-6) if at % 3 == 0 else ("acceleration", 1e-2) for at in range(1, 7)
    ]
    problem = bf.Problem(
        bf.modal(np.linspace(5, 200, 16), shapes, 0.02),
        1000,
        [bf.Force("p", 1, signal=bf.Spectrum("1 / (1 + f)"))],
        [bf.Sensor(f"s{at}", kind, at, std) for at, (kind, std) in enumerate(kinds, 1)],
        [bf.Target(f"u{at}", "displacement", at, field="u") for at in range(7, 47)],
        [bf.Ambient("modes", std=0.1)],
        hold="band-limited",
    )
    return replace(problem, **changes)


def dense_psd_by_source(problem, estimator, hertz):
    z, plant, system = np.exp(2j * np.pi * hertz / 1000), problem.plant, estimator.system
    H = dense_response(plant.A, plant.B[0], plant.C[:47], plant.D[0, :47], z)
    T = sum(
        z[:, None, None] ** j * dense_response(system.A, B, system.C[:41], D[:41], z)
        for j, (B, D) in enumerate(zip(system.B, system.D, strict=True))
    )
    power = np.abs(H[:, 6:] - T @ H[:, :6]) ** 2
    noises = [power[..., 17 + i] * s.noise_std**2 / 500 for i, s in enumerate(problem.sensors)]
    return np.array(
        [power[..., 0] / (1 + hertz[:, None]), power[..., 1:17].sum(2) * 0.01 / 500, *noises]
    )


@pytest.mark.parametrize(
    "method", [bf.JointInputState(), bf.LatentForce(std=3.0, delay=3)], ids=["jis", "delayed"]
)
@pytest.mark.parametrize("wrong", [False, True])
def test_a_fields_spectra_variances_and_autocovariances(method, wrong):
    problem = plate()
    if wrong:
        problem = plate(truth=bf.Scatter(frequencies=0.01).draw(problem.structure, 0, 0))
    estimator = method.build(problem)
    errors, expected = (
        bf.analyse(problem, estimator),
        dense_psd_by_source(problem, estimator, HERTZ),
    )
    total = expected.sum(axis=0)
    assert errors.psd(HERTZ) == pytest.approx(total, rel=1e-7, abs=0)
    assert errors.psd_by_source(HERTZ) / total == pytest.approx(expected / total, abs=1e-7)
    # One quantity alone has its gains squared and integrated, by other code.
    alone = errors.only("u20")
    scale = alone.band_variance((0, 500))[0]
    assert errors.error_variance[14] == pytest.approx(scale, rel=1e-9, abs=0)
    assert errors.variance_by_source[:, 14].sum() == pytest.approx(scale, rel=1e-9, abs=0)
    assert errors.autocovariance(20)[:, 14] / scale == pytest.approx(
        alone.autocovariance(20)[:, 0] / scale, abs=1e-9
    )
    assert errors.band_variance((450, 460))[14] == pytest.approx(
        alone.band_variance((450, 460))[0], rel=1e-7, abs=0
    )


def large_field(case):
    """Three hundred displacements and accelerations, and a target that a sensor nearly gives."""
    rng = np.random.default_rng(1)
    shapes, places = rng.standard_normal((306, 8)) / 10, rng.random((306, 3))
    structure = bf.modal(np.linspace(5, 200, 8), shapes, 0.02, coordinates=places)
    free = bf.modal(np.linspace(0, 200, 8), shapes, 0.02)
    kinds = ["displacement", "acceleration"]
    targets = [bf.Target(f"u{at}", kinds[at % 2], at) for at in range(1, 307)]
    sensors = list(plate().sensors)
    sensors[0] = replace(sensors[0], noise_std=1e-8)
    coherent = bf.Ambient(list(range(7, 19)), std=0.1, coherence="exp(-f * d / 20)")
    changes = {
        "coherent": {"ambient": [coherent]},
        "continuous": {"truth_hold": "continuous"},
        "late": {"sensors": [replace(sensor, timing_error=1e-4) for sensor in sensors]},
        "drifting": {"structure": free, "sensors": [*sensors[:2], *sensors[3:5]]},
    }
    return plate(**{"structure": structure, "targets": targets, "sensors": sensors} | changes[case])


@pytest.mark.filterwarnings("ignore::backforce.BackforceWarning")
@pytest.mark.parametrize("case", ["coherent", "continuous", "late", "drifting"])
def test_a_field_needs_the_gains_of_only_a_few_targets(case, monkeypatch):
    method = bf.LatentForce(std=3.0) if case == "drifting" else None
    errors, asked, response = bf.analyse(large_field(case), method), set(), ErrorModel.response

    def figures(each):
        first = each.differenced_autocovariance(9)
        sizes = [each.band_variance((3, 300)), each.error_variance, first[0], *each.psd(HERTZ[1:])]
        return np.array(sizes), first / first[0], each.psd_by_source([37.0])[:, 0] / sizes[5]

    monkeypatch.setattr(ErrorModel, "response", lambda *a: asked.update(a[3]) or response(*a))
    found, rows = figures(errors), [0, 1, 2, 3, 150, 305, 306]
    assert 8 <= len(asked) < 40
    assert (np.count_nonzero(errors.drift_orders) > 150) == (case == "drifting")
    # So few have their own gains squared.
    wanted = figures(errors.only(*(errors.quantities[row].name for row in rows)))
    np.testing.assert_allclose(found[0][:, rows], wanted[0], rtol=1e-6)
    np.testing.assert_allclose(np.vstack(found[1:])[:, rows], np.vstack(wanted[1:]), atol=1e-6)


def test_a_field_has_a_mean_and_a_worst_point():
    errors = bf.analyse(plate())
    variances, (name, field) = errors.filter_variance[1:], *errors.by_field().items()
    assert (name, field.targets, field.unit) == ("u", 40, "m")
    assert field.worst == f"u{7 + variances.argmax()}"
    assert field.mean_variance == pytest.approx(variances.mean(), rel=1e-8, abs=0)
    assert field.worst_variance == pytest.approx(variances.max(), rel=1e-8, abs=0)
    assert errors.by_field((10, 20))["u"].mean_variance < 0.9 * field.mean_variance
    with pytest.raises(bf.InputError, match="no quantity named 'u1'"):
        errors.only("u1")


def awkward_matrix(rng, chain):
    """Thirty random states, two equal rotations, and a Jordan chain, all mixed."""
    turn = 0.9 * np.array([[0.6, 0.8], [-0.8, 0.6]])
    jordan = 0.5 * np.eye(chain) + 0.3 * np.eye(chain, k=1)
    A = scipy.linalg.block_diag(rng.standard_normal((30, 30)) / 8, turn, turn, jordan)
    Q = np.linalg.qr(rng.standard_normal(A.shape))[0]
    return Q @ A @ Q.T


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 2), st.sampled_from([1, 50]))
def test_coinciding_poles_lose_no_accuracy(seed, chain, delay, inputs):
    rng = np.random.default_rng(seed)
    A = awkward_matrix(rng, chain)
    B, C = rng.standard_normal((len(A), inputs)), rng.standard_normal((3, len(A)))
    D, z = rng.standard_normal((delay + 1, 3, inputs)), np.exp(2j * np.pi * HERTZ / 1000)
    expected = dense_response(A, B, C, 0, z)
    assert Resolvent(A, B, C)(z) == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())

    system = LinearSystem(A, np.pad(B[None], ((0, delay), (0, 0), (0, 0))), C, D, 1000)
    white = WhiteResponse(system, np.arange(inputs), np.ones(inputs))
    gains = expected + np.tensordot(z[:, None] ** np.arange(delay + 1), D, 1)
    assert white.functions(HERTZ) @ white.coefficients == pytest.approx(
        np.sum(np.abs(gains) ** 2, axis=2), rel=1e-7
    )
    P = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    assert white.variance == pytest.approx(
        np.diag(C @ P @ C.T) + np.sum(D**2, axis=(0, 2)), rel=1e-9
    )
