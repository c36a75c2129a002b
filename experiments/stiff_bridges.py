"""Does the continuous bridge keep the fast modes of a stiff system at ε = 0?"""

import mpmath
import numpy as np

from closed_form import continuous_bridge

COUNT, TOLERANCE = 200, 1e-8


def draw(seed: int) -> tuple:
    """A, B, Sigma0, Sigma1, Q and T, with one slow mode and others of 20 to 400 time constants over the horizon."""
    rng = np.random.default_rng(seed)
    n, T = int(rng.integers(2, 5)), rng.uniform(1, 10)
    rates = np.append(rng.uniform(-1, 1), -np.exp(rng.uniform(np.log(20), np.log(400), n - 1))) / T
    axes = np.eye(n) + rng.standard_normal((n, n)) / 2
    Sigma0, Sigma1, Q = (X @ X.T / (2 * n) for X in rng.standard_normal((3, n, 2 * n)))
    B = rng.standard_normal((n, rng.integers(1, n)))
    return axes * rates @ np.linalg.inv(axes), B, Sigma0, Sigma1, Q * (seed % 2), T


def published(A, B, Sigma0, Sigma1, Q, T, t) -> tuple[np.ndarray, np.ndarray]:
    """Cov(x_0, x_T) and the gain at t, by Chen, Georgiou and Pavon's formula in mpmath."""
    n, growth = len(A), T * np.abs(np.linalg.eigvals(np.block([[A, -B @ B.T], [-Q, -A.T]]))).max()

    def root(X):
        values, axes = mpmath.eigsy((X + X.T) / 2)
        return axes * mpmath.diag(values.apply(mpmath.sqrt)) * axes.T

    with mpmath.workprec(int(200 + 8 * growth)):
        A, B, Sigma0, Sigma1, Q = (mpmath.matrix(X.tolist()) for X in (A, B, Sigma0, Sigma1, Q))
        H = mpmath.zeros(2 * n)
        H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -B * B.T, -Q, -A.T
        Phi, so_far, S = mpmath.expm(H * T), mpmath.expm(H * t), root(Sigma0)
        back = Phi[:n, n:] ** -1
        Pi = -back * Phi[:n, :n] - S**-1 * root(S * back * Sigma1 * back.T * S) * S**-1
        end, now = (flow[:, :n] + flow[:, n:] * Pi for flow in (Phi, so_far))
        found = Sigma0 * end[:n, :].T, -B.T * now[n:, :] * now[:n, :] ** -1
        return tuple(np.array(X.tolist(), dtype=float) for X in found)


def error(A, B, Sigma0, Sigma1, Q, T) -> float:
    """The larger relative error of the cross-covariance and of the gain at 0.7·T."""
    bridge = continuous_bridge(A, B, Sigma0, Sigma1, 0, Q, T=T)
    ours = bridge.cross, bridge.control(0.7 * T, np.eye(len(A))).T
    pairs = zip(ours, published(A, B, Sigma0, Sigma1, Q, T, 0.7 * T), strict=True)
    return max(float(np.abs(X - Y).max() / np.abs(Y).max()) for X, Y in pairs)


def run() -> str:
    errors = [error(*draw(seed)) for seed in range(COUNT)]
    return (
        f"At ε = 0, with modes of 20 to 400 time constants over the horizon, {sum(x <= TOLERANCE for x in errors)} of "
        f"{COUNT} bridges match the published formula in mpmath to 1e-8, in the coupling and in a gain on the way. "
        f"The worst error is {max(errors):.0e}."
    )
