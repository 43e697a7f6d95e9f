"""The steady-state covariance P[k|k−1] of the joint input-state filter."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import NumericalError
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import Gains, gains, split_innovation, whitener
from backforce.estimators.static_gains import without_false_drift
from backforce.models.systems import (
    MARGINAL,
    balancing_scales,
    covariance_root,
    ordered_schur,
    powers_of_two,
    stationary_covariance,
)

_MOST_DOUBLINGS = 60
_FEW_NEWTON_STEPS = 4
_MOST_ITERATIONS = 500
_RESIDUAL = 1e-6
_SURELY_UNSTABLE = 1e-4
_UNSEEN = 1e-9
_UNSEEN_AT_REST = 1e-11


class NoStableFilter(NumericalError):
    """The Riccati equation's solution was not found; `check` looks for the reason."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """x[k+1] = A x + E e, seen as G x plus independent unit noise: the forces are eliminated.

    The modes of A that G cannot see are the transmission zeros from the forces to the sensors,
    and the structure's unobservable modes. States are divided by `scales`.
    """

    A: Array
    E: Array
    G: Array
    G_size: Array  # each row's norm had nothing cancelled, to tell a weak row from rounding
    M: Array
    scales: Array


def eliminate_forces(model: DesignModel) -> Reduced:
    M, V = split_innovation(model.N, model.J)
    G, seen_noise = V @ model.G, V @ model.N
    E = model.E - model.B @ M @ model.N
    revealed = E @ seen_noise.T
    A = model.A - model.B @ M @ model.G - revealed @ G
    E = E - revealed @ seen_noise
    # All the sensors set the units, also those that the forces have used up.
    tamed = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))  # Unstable zeros are common.
    s = balancing_scales(tamed, np.hstack([E, model.E]), whitener(model.N) @ model.G)
    G_size = np.linalg.norm(np.abs(V) @ np.abs(model.G * s), axis=1)
    return Reduced(A * s / s[:, None], E / s[:, None], G * s, G_size, M, s)


def unseen_subspace(reduced: Reduced, least_radius: float) -> Array:
    """An orthonormal basis of the modes that G cannot see, among those of at least this radius."""
    T, U, count = ordered_schur(reduced.A, least_radius)
    T, basis = T[:count, :count], U[:, :count]
    rows = reduced.G / powers_of_two(reduced.G_size)[:, None]
    leak = rows @ basis
    # The staircase: keep what is unseen now, then what of that stays so a step later.
    while len(T) and len(leak):
        _, strengths, directions = np.linalg.svd(leak)
        seen = int(np.count_nonzero(strengths > _UNSEEN))
        if not seen:
            break
        visible, hidden = directions[:seen], directions[seen:].T
        leak, T, basis = visible @ T @ hidden, hidden.T @ T @ hidden, basis @ hidden
    return basis


def undetectable_subspace(reduced: Reduced) -> Array:
    """The unseen modes that never decay."""
    static, rest = _unseen_static_motion(reduced)
    others = replace(reduced, A=rest.T @ reduced.A @ rest, G=reduced.G @ rest)
    hidden = rest @ unseen_subspace(others, 1 - 1e-4)
    _, U, count = ordered_schur(hidden.T @ reduced.A @ hidden, 1 - MARGINAL)
    return np.hstack([static, hidden @ U[:, :count]])


def _unseen_static_motion(reduced: Reduced) -> tuple[Array, Array]:
    """Bases of the unseen modes at 0 Hz and of the rest.

    They are the usual ones, and often repeated. Knowing their pole, a rank test finds them where
    the staircase would lose them to rounding.
    """
    rows, basis, found = (
        reduced.G / powers_of_two(reduced.G_size)[:, None],
        np.eye(len(reduced.A)),
        0,
    )
    while found < len(basis):
        rest = basis[:, found:]
        change = rest.T @ reduced.A @ rest - np.eye(len(basis) - found)
        _, strengths, directions = np.linalg.svd(
            np.vstack([change, rows @ rest]), full_matrices=False
        )
        unseen = int(np.count_nonzero(strengths < _UNSEEN_AT_REST))
        if not unseen:
            break
        basis[:, found:] = rest @ directions[::-1].T
        found += unseen
    return basis[:, :found], basis[:, found:]


def undriven_subspace(model: DesignModel, scales: Array) -> Array:
    """Rows that read the modes which never decay and which no force or assumed load drives, such
    as a free beam's rotation under one force. They are orthonormal in states over `scales`."""
    A = model.A * scales / scales[:, None]
    loads = (np.hstack([model.B, model.E]) / scales[:, None]).T
    if np.abs(np.linalg.eigvals(A)).max() < 1 - MARGINAL:
        return A[:0]
    dual = Reduced(A.T, A[:, :0], loads, np.linalg.norm(loads, axis=1), A[:0], 1 / scales)
    return undetectable_subspace(dual).T


def doubling(A: Array, information: Array, Q: Array) -> Array:
    """P = A P (I + information P)⁻¹ Aᵀ + Q. Each pass doubles the horizon of the recursion."""
    P, identity = Q, np.eye(len(A))
    for _ in range(_MOST_DOUBLINGS):
        step, carried = np.hsplit(
            np.linalg.solve(identity + P @ information, np.hstack([A, P @ A.T])), 2
        )
        added = A @ carried
        P = P + (added + added.T) / 2
        if np.all(np.abs(np.diag(added)) <= 1e-16 * np.abs(np.diag(P))):
            return P
        gained = A.T @ information @ step
        information, A = information + (gained + gained.T) / 2, A @ step
    raise np.linalg.LinAlgError("the covariance grows without bound")


def optimal_gains(model: DesignModel) -> Gains:
    """The optimal filter at steady state.

    Along modes that never decay and that no sensor sees, the covariance grows for ever but the
    gains settle. That part of P, which the gains do not depend on, is only made large enough for
    P to be a covariance.
    """
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        try:
            return _from_start(model, model, _FEW_NEWTON_STEPS)
        except NumericalError as failure:
            # Nearly exact sensors swamp the doubling; Newton's method only needs a stable start.
            try:
                return _from_start(model, _softened(model), _MOST_DOUBLINGS)
            except (NumericalError, FloatingPointError):
                raise failure from None


def _from_start(model: DesignModel, start: DesignModel, steps: int) -> Gains:
    """Double on `start`, then check and mend the result on `model`."""
    try:
        reduced = eliminate_forces(start)
        P: Array = _driven_covariance(start, reduced) * reduced.scales * reduced.scales[:, None]
        if start is not model:
            P = _held(model, gains(start, P).L)
        return _polished(model, P, reduced, steps)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise _no_filter("its Riccati equation has no solution") from error


def _softened(model: DesignModel) -> DesignModel:
    """The model with a noise floor 80 dB under what the loads do to each sensor in a moment."""
    effects, state = [model.N], model.E
    for _ in range(4):
        effects.append(model.G @ state)
        state = model.A @ state
    floor = 1e-4 * np.diag(np.linalg.norm(np.hstack(effects), axis=1))
    wider = ((0, 0), (0, len(floor)))
    E, Ne = np.pad(model.E, wider), np.pad(model.Ne, wider)
    return replace(model, E=E, N=np.hstack([model.N, floor]), Ne=Ne)


def _held(model: DesignModel, L: Array) -> Array:
    """The covariance that a gain leads to if it is held for ever."""
    noise = model.E - L @ model.N
    return stationary_covariance(model.A - L @ model.G, noise @ noise.T)


def _driven_covariance(model: DesignModel, reduced: Reduced) -> Array:
    """Undriven modes are known exactly. Left in, they would sum rounding for ever."""
    undriven = undriven_subspace(model, reduced.scales)
    if not len(undriven):
        return _seen_covariance(reduced)
    U = scipy.linalg.null_space(undriven)
    if not U.size:
        return np.zeros_like(reduced.A)
    driven = replace(reduced, A=U.T @ reduced.A @ U, E=U.T @ reduced.E, G=reduced.G @ U)
    return U @ _seen_covariance(driven) @ U.T


def _stabilising(A: Array, G: Array, E: Array) -> Array:
    """The Riccati solution with stable poles. Doubling from zero finds it only if the noise drives
    every unstable zero, so start from the noise-free solution, which mirrors them."""
    T, U, count = ordered_schur(A, 1 + _SURELY_UNSTABLE)
    information = G.T @ G
    if not (count and len(G)):
        return doubling(A, information, E @ E.T)
    U, back = U[:, :count], np.linalg.inv(T[:count, :count])
    seen = G @ U @ back
    start = U @ np.linalg.solve(stationary_covariance(back.T, seen.T @ seen), U.T)
    start = (start + start.T) / 2
    seen = whitener(np.hstack([np.eye(len(G)), G @ covariance_root(start)])) @ G
    return start + doubling(A - A @ start @ seen.T @ seen, seen.T @ seen, E @ E.T)


def _seen_covariance(reduced: Reduced) -> Array:
    A, E, G = reduced.A, reduced.E, reduced.G
    hidden = undetectable_subspace(reduced)
    if not hidden.shape[1]:
        return _stabilising(A, G, E)
    seen = scipy.linalg.null_space(hidden.T)
    As, Es, Gs = seen.T @ A @ seen, seen.T @ E, G @ seen
    Ps = _stabilising(As, Gs, Es)
    closed = As @ np.linalg.inv(np.eye(len(As)) + Ps @ Gs.T @ Gs)
    return _with_hidden(A, closed, hidden, seen, Ps, A @ seen @ Ps @ closed.T + E @ Es.T)


def _with_hidden(
    A: Array, closed: Array, hidden: Array, seen: Array, Ps: Array, driving: Array
) -> Array:
    """P from its seen part Ps. The cross-covariance X = Ah X closedᵀ + driving, by doubling."""
    Ah, X = hidden.T @ A @ hidden, hidden.T @ driving
    for _ in range(_MOST_DOUBLINGS):
        added = Ah @ X @ closed.T
        X = X + added
        if np.abs(added).max(initial=0.0) <= 1e-16 * np.abs(X).max(initial=0.0):
            break
        Ah, closed = Ah @ Ah, closed @ closed
    cross = hidden @ X @ seen.T
    least = X @ scipy.linalg.pinvh(Ps) @ X.T
    return seen @ Ps @ seen.T + cross + cross.T + 2 * hidden @ least @ hidden.T


def _polished(model: DesignModel, P: Array, reduced: Reduced, steps: int) -> Gains:
    """Check the poles and the residual; Newton's steps mend a residual that rounding left."""
    for _ in range(steps):
        found = gains(model, P)
        closed, noise = model.A - found.L @ model.G, found.state_noise(model)
        if require_stable(closed) > 1 - MARGINAL:
            rows = reduced.G / powers_of_two(reduced.G_size)[:, None]
            return without_false_drift(model, found, reduced.A, reduced.E, rows, reduced.scales)
        residual = _relative_change(P, closed @ P @ closed.T + noise @ noise.T, reduced.scales)
        if residual < 1e-11:
            break
        P = _held(model, found.L)
    if residual > _RESIDUAL:
        raise _no_filter(f"its Riccati equation keeps a residual of {residual:.1e}")
    return found


def published_gains(model: DesignModel) -> Gains:
    """The fixed point of Eqs. 29-39 of Maes et al. (2015), which is no Riccati equation.

    Each pass holds the gains for ever and takes the covariance that they lead to, starting from
    the optimal filter. Passes that overshoot are shortened.
    """
    P = optimal_gains(model).P
    reduced, stride, last_change = eliminate_forces(model), 1.0, np.inf
    scales, hidden = reduced.scales, undetectable_subspace(reduced)
    seen = scipy.linalg.null_space(hidden.T) if hidden.size else np.eye(len(P))
    for _ in range(_MOST_ITERATIONS):
        found = gains(model, P, use_correlation=False)
        closed, noise = model.A - found.L @ model.G, found.state_noise(model)
        A, E = closed * scales / scales[:, None], noise / scales[:, None]
        As, Es, settled = seen.T @ A @ seen, seen.T @ E, P
        if np.abs(np.linalg.eigvals(As)).max(initial=0.0) >= 1 - MARGINAL:
            for _ in range(8):
                settled = closed @ settled @ closed.T + noise @ noise.T
        elif hidden.size:
            Ps = stationary_covariance(As, Es @ Es.T)
            settled = _with_hidden(A, As, hidden, seen, Ps, A @ seen @ Ps @ As.T + E @ Es.T)
            settled = settled * scales * scales[:, None]
        else:
            settled = _held(model, found.L)
        change = _relative_change(P, settled, scales)
        if change < 1e-12 or last_change <= change < 1e-9:
            require_stable(closed)
            return found
        stride = max(stride / 2, 1 / 16) if change > last_change else min(1.0, stride * 1.2)
        P, last_change = P + stride * (settled - P), change
    raise NumericalError(
        'the published filter does not settle on this layout: use variant = "optimal"'
    )


def _relative_change(old: Array, new: Array, scales: Array) -> float:
    size = np.sqrt(np.maximum(np.abs(np.diag(old)), np.abs(np.diag(new)))) / scales
    # States that nothing excites hold only rounding.
    size = (np.maximum(size, 1e-6 * size.max()) + np.finfo(float).tiny ** 0.25) * scales
    return float(np.abs((new - old) / size / size[:, None]).max())


def require_stable(closed_loop: Array) -> float:
    """The largest radius of the filter's poles, which may reach the unit circle but not pass it."""
    radius = float(np.abs(np.linalg.eigvals(closed_loop)).max())
    if radius > 1 + MARGINAL:
        raise _no_filter(f"it has a pole of radius {radius:.7g}")
    return radius


def _no_filter(cause: str) -> NumericalError:
    return NoStableFilter(
        f"there is no stable filter: {cause}. Add sensors, give the forces a prior, "
        "or assume some ambient load and realistic sensor noise"
    )
