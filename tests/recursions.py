"""Plain NumPy filters to test the compiled one against."""

import numpy as np


def paper_filter(d, matrices, noise, x, P, variant):
    """Eqs. 29-41 of Maes et al. (2015); "optimal" also uses what e reveals of the noises.

    `matrices(k)` gives A, B, G, J, Ge, Je and `noise(k)` gives Q, R, S, Re, Rc. Returns the
    forces, states and targets, and the covariance of each.
    """
    rows = []
    for k, measured in enumerate(d):
        (A, B, G, J, Ge, Je), (Q, R, S, Re, Rc) = matrices(k), noise(k)
        Rt = G @ P @ G.T + R
        Ri = np.linalg.inv(Rt)
        Pp = np.linalg.inv(J.T @ Ri @ J)
        M, K, e = Pp @ J.T @ Ri, P @ G.T @ Ri, measured - G @ x
        p = M @ e
        x = x + K @ (e - J @ p)
        Px, Pxp = P - K @ (Rt - J @ Pp @ J.T) @ K.T, -K @ J @ Pp
        joint, rest = np.block([[Px, Pxp], [Pxp.T, Pp]]), np.eye(len(J)) - J @ M
        W = Ri @ rest * (variant == "optimal")

        # The next state and the targets follow from the same formulas.
        on_x, on_p, cross = np.vstack([A, Ge]), np.vstack([B, Je]), np.vstack([S, Rc])
        both, N, n = np.hstack([on_x, on_p]), on_x @ K @ rest + on_p @ M, len(A)
        mean = on_x @ x + on_p @ p + cross @ W @ e
        spread = both @ joint @ both.T - N @ cross.T - cross @ N.T - cross @ W @ cross.T
        rows.append((p, x, mean[n:], Pp, Px, spread[n:, n:] + Re))
        x, P = mean[:n], spread[:n, :n] + Q
        P = (P + P.T) / 2
    return [np.array(column) for column in zip(*rows, strict=True)]


def all_at_once(problem, data, variance, lag):
    """Each sample's quantities given the data up to `lag` samples later, by one least squares.

    The unknowns are the first state and every load at every step; NaN in the data is left out.
    """
    model, steps = problem.model, len(data)
    n, loads = model.B.shape
    known = [i for i, force in enumerate(problem.forces) if force.known]
    unknown = [i for i, force in enumerate(problem.forces) if not force.known]
    spread = [force.prior.std if force.prior else np.inf for force in problem.forces]
    spread += [group.std for group in problem.ambient for _ in group.at]
    prior = np.diag(1 / np.r_[np.full(n, variance**0.5), np.tile(spread, steps)])
    noise = np.r_[[sensor.noise_std for sensor in problem.sensors], np.full(len(known), 1e-8)]
    x, measured, wanted = np.eye(n, len(prior)), [], []
    for k in range(steps):
        u = np.eye(loads, len(prior), n + k * loads)
        measured.append(np.vstack([model.G @ x + model.J @ u, u[known]]) / noise[:, None])
        wanted.append(np.vstack([u[unknown], model.Ge @ x + model.Je @ u, x + model.Jx @ u]))
        x = model.A @ x + model.B @ u
    values, stds = [], []
    for k in range(steps):
        seen = min(k + lag + 1, steps)
        used, readings = n + seen * loads, (data[:seen] / noise).ravel()
        present = ~np.isnan(readings)
        rows = np.vstack([np.vstack(measured[:seen])[present], prior[:used]])[:, :used]
        gain = wanted[k][:, :used] @ np.linalg.pinv(rows, rcond=1e-14)
        values.append(gain[:, : present.sum()] @ readings[present])
        stds.append(np.linalg.norm(gain, axis=1))
    return np.array(values), np.array(stds)
