"""Gauss-Legendre panels over frequency, refined where an integrand needs them."""

from collections.abc import Callable
from functools import cache

import numpy as np

from backforce.arrays import Array, ComplexArray, Mask
from backforce.errors import InputError

_ORDER = 16
_DEEPEST = 200
_MOST_PANELS = 200_000


@cache
def _rule() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_ORDER)


def nodes_and_weights(edges: Array) -> tuple[Array, Array]:
    points, weights = _rule()
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def _bisected(edges: Array, too_wide: Callable[[Array, Array], Mask]) -> Array | None:
    """Halve panels until none is too wide; None if that does not end."""
    low, high, found = edges[:-1], edges[1:], [edges]
    for _ in range(_DEEPEST):
        split = too_wide(low, high) & (high - low > 1e-13 * high)
        if not split.any():
            return np.unique(np.concatenate(found))
        if split.sum() > _MOST_PANELS:
            break
        middle = (low[split] + high[split]) / 2
        found.append(middle)
        low, high = np.append(low[split], middle), np.append(middle, high[split])
    return None


def refined_near_poles(
    edges: Array, poles: ComplexArray, sample_rate: float, error: float = 1e-14
) -> Array:
    """Panels on which the rule errs by about this part, for an integrand with these poles.

    That takes an ellipse free of poles, with the panel's ends as its foci (Bernstein's).
    """
    poles = poles[(np.abs(poles) > 1e-3) & (poles.imag >= 0)]
    if not poles.size:
        return edges
    hertz = np.log(poles) * sample_rate / (2 * np.pi)
    places = np.abs(hertz.imag) + 1j * np.maximum(np.abs(hertz.real), 1e-12 * sample_rate)

    def too_wide(low: Array, high: Array) -> Mask:
        around = np.abs(low[:, None] - places) + np.abs(high[:, None] - places)
        return around.min(axis=1) < np.cosh(np.log(error) / (2 * _ORDER)) * (high - low)

    refined = _bisected(edges, too_wide)
    assert refined is not None, "poles are kept off the axis, so the halving ends"
    return refined


def resolving(psd: Callable[[Array], Array], nyquist: float) -> Array:
    """Panels on which a PSD is as good as a polynomial, whatever its peaks, kinks and steps.

    A dense scan finds narrow peaks that the nodes of a wide panel would step over.
    """
    scan = nyquist * np.union1d(np.geomspace(1e-9, 1, 4096), np.linspace(0, 1, 2**17)[1:])
    values = psd(scan)
    rising = values[1:] > values[:-1]
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:]) + 1
    peaks = peaks[np.argsort(-values[peaks] * scan[peaks], kind="stable")[:256]]
    edges = np.union1d(np.linspace(0, nyquist, 9), scan[peaks])
    floor = 1e-14 * np.trapezoid(values, scan)

    # Compare the polynomial through the nodes with the PSD between them and at the very ends.
    legendre = np.polynomial.legendre
    probes = np.array([-1 + 1e-9, -0.68, 0.0, 0.68, 1 - 1e-9])
    to_probes = legendre.legvander(probes, _ORDER - 1) @ np.linalg.inv(
        legendre.legvander(_rule()[0], _ORDER - 1)
    )

    def too_wide(low: Array, high: Array) -> Mask:
        half = (high - low)[:, None] / 2
        sampled = psd(low[:, None] + half * (1 + np.append(_rule()[0], probes)))
        misfit = np.abs(sampled[:, :_ORDER] @ to_probes.T - sampled[:, _ORDER:]).max(axis=1)
        return (misfit > 1e-8 * sampled.max(axis=1)) & (misfit * half[:, 0] > floor)

    refined = _bisected(edges, too_wide)
    if refined is None:
        raise InputError(
            "this PSD has no finite variance: it grows without bound, most likely towards 0 Hz. "
            'Give it a corner frequency, as in "1 / (0.01 + f)"'
        )
    return refined
