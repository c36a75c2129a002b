"""The coordinates in which the SDP is solved: x = T_k z and u = K_k x + C_k w, so that an iterate is X = I."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import sweep_work
from ..numerics import (
    FLOAT_BITS,
    ROUNDING,
    Array,
    Reals,
    cholesky,
    eigenvalues,
    inverse,
    lengths,
    lift,
    lower,
    precision,
    reach_axes,
    reached,
    reciprocal,
    recursions,
    sweeps,
    times,
    triangle,
)
from .program import Program

# A guess is near the path if its variances are at most _NEAR times the target's, its noise alone supplies 1/_FILLS of
# each, and its effort is at most _OUTWEIGHED times the level.
_NEAR, _FILLS, _OUTWEIGHED = 4.0, 50.0, 50.0
# The factors by which a guess's level may rise at once.
_LEAST_RISE, _MOST_RISE, _MAX_RISES = 10.0, 1e8, 60
# A direction with less than this share of a state's σ is the rounding of one that does not occur.
_UNSEEN = 1e-12
# Beyond this gain, from a state's largest σ to an input's, the rounding of a policy shows in its landing.
AMPLIFIED = 1e5
# What float64 cannot do is redone in so many bits, if a sweep has at most so many multiplications.
BITS, MAX_PRECISE_WORK = 192, 1e7


def inverses(T: Array) -> Array:
    """Of the roots of the states' covariances, on the states that occur."""
    pivots = np.abs(T.diagonal(0, 1, 2))
    n = T.shape[1]
    weak = (pivots <= _UNSEEN**0.5 * np.abs(T).max(axis=2)).any(axis=1)
    weak[0] |= np.count_nonzero(T[0][triangle(n)]) > n  # the start's root is triangular only where it is definite
    if not weak.any():
        return np.linalg.inv(T)
    found = np.empty(T.shape)
    rows = reciprocal(lengths(T[weak]))[..., None]
    found[weak] = np.linalg.pinv(T[weak] * rows, rtol=_UNSEEN) * rows.mT
    found[~weak] = np.linalg.inv(T[~weak])
    return found


class Frame:
    """The second moments X_k = [[Σ, U'], [U, Y]] of the policy with gains K and noise CC', in factored form.

    `roots` are those of Σ for k = 0..N. T has them for k < N, as K and C do.

    Under multiplicative noise they depend on the `means` of (x, u), through the noise G_i·mean that these make.
    """

    def __init__(self, program: Program, gains: Reals, C: Array, means: Array | None = None) -> None:
        # In high precision the gains keep every digit: near the edge, even the square of their rounding rivals H.
        self.gains = gains
        K = lower(gains)
        self.program = program
        self.K = K
        self.C = C
        self.means = means
        stages = program.stages
        self.closed = stages.A + stages.B @ K
        N, n, m = stages.B.shape
        closed = self.closed
        added = [stages.B @ C]
        if (G := stages.terms) is not None:
            A, B = np.split(G, [n], axis=3)
            closed = np.hstack([closed[:, None], A + B @ K[:, None]])
            added += [
                *(B @ C[:, None]).swapaxes(0, 1),
                G[..., 0].mT * 0 if means is None else times(G, means[:-1, None]).mT,
            ]
        self.roots, factors = recursions.square_roots(closed, program.start, [*added, *program.noise], frames=True)
        # The scaled [A B]. In `terms` those of multiplicative noise follow it, and `made` is the means' scaled noise.
        self.terms = self.dynamics = factors[..., : n + m]
        self.made = factors[..., :0]
        if closed.ndim == 4:
            count = closed.shape[1]
            *parts, self.made, _ = np.split(factors, np.cumsum([count * n, count * m, count - 1]), axis=2)
            self.terms = np.concatenate([X.reshape(N, n, count, -1).swapaxes(1, 2) for X in parts], axis=3)
            self.dynamics = self.terms[:, 0]
        self.n = n
        self.T = self.roots[:-1]
        self.landed = program.target.white @ self.roots[-1]

    @cached_property
    def scaling(self) -> Array:
        """(x, u) from (z, w), for k = 0..N."""
        return sweeps.feedback(self.roots, self.K @ self.T, self.C)

    @property
    def inputs(self) -> Array:
        """[KT C], a root of the input's covariance at each step."""
        return np.concatenate([self.K @ self.T, self.C], axis=2)

    @cached_property
    def weights(self) -> Array:
        """The cost's, on (z, w)."""
        return self.scaling.mT @ self.program.cost @ self.scaling

    @cached_property
    def Psi(self) -> Array:
        return recursions.to_terminal(self.closed, self.program.target.white)

    @cached_property
    def pushes(self) -> Array:
        return self.Psi[1:] @ self.program.stages.B @ self.C

    @cached_property
    def T_inv(self) -> Array:
        return inverses(self.T)

    def changed(self, gain: Array, factor: Array) -> "Frame":
        """The frame of the policy w = gain·z + N(0, factor·factor')."""
        return Frame(self.program, self.gains + self.C @ gain @ self.T_inv, self.C @ factor, self.means)

    def unamplified(self) -> "Frame | None":
        """Where a huge gain makes variance out of a state that hardly occurs, the same variance as noise. The moments
        change by as little as that state's σ. None if there is no such gain."""
        T = self.T
        feedback = self.K @ self.T
        states, inputs = (reciprocal(lengths(X).max(axis=0))[:, None] for X in (T, self.inputs))
        left, values, right = np.linalg.svd(states * T)
        along = feedback @ right.mT
        is_amplified = (lengths((inputs * along).mT) > AMPLIFIED * values)[:, None]
        if not is_amplified.any():
            return None
        K = along * ~is_amplified * reciprocal(values)[:, None] @ left.mT * states.T
        C = np.linalg.qr(np.concatenate([self.C, along * is_amplified], axis=2).mT).R.mT
        return Frame(self.program, K, C, self.means)

    def regularization(self, F: Array) -> float:
        """The ε that stands in for 0, where the whitened terminal multiplier is F."""
        program = self.program
        dual = np.inf if program.has_free_input else -eigenvalues(F).min(initial=0.0)
        lent = program.curvature and program.curvature * np.square(self.inputs).sum()
        effort = max(self.effort() - lent / self.K[..., 0].size, 0.0)
        return program.convention.level(effort, float(dual), program.unit_cost)

    def effort(self) -> float:
        """Twice the quadratic cost, for each input and step."""
        return max(0.0, float(np.vdot(self.program.cost @ self.scaling, self.scaling))) / self.K[..., 0].size

    def noise_share(self) -> float:
        """The largest share of the terminal variance, in any direction, that the policy's noise supplies."""
        n = self.n
        seen = np.linalg.pinv(self.landed) @ self.landed
        B = self.terms[..., n:]
        added = (B @ B.mT).reshape(len(B), -1, n, n).sum(axis=1)
        own = recursions.covariances(self.terms[..., :n], np.zeros((n, n)), added)[-1]
        return float(eigenvalues(seen @ own @ seen.T).max(initial=0.0))


class Guess(NamedTuple):
    """The LQR policy for F = level·SigmaN⁻¹ with entropy weight `level`. It knows nothing of the answer."""

    frame: Frame
    level: float


def _regulated(program: Program, level: float, bits: int) -> Frame:
    with precision(bits):
        target = program.target_in(bits)
        F = target.terminal_weight(lift(level * target.identity, bits))
        K, H = sweeps.lqr(program.stages.lifted(bits), F)
        return Frame(program, lower(K), np.sqrt(level) * lower(inverse(cholesky(H))).mT)


def guess(program: Program, least: float = 0.0) -> Guess:
    """The guess at ε if it lands near the target, and otherwise at the first larger level that does.

    As the level grows the entropy outweighs the effort, and the guess tends to the optimum of that level.
    """
    target, size = program.target, program.target.size
    level = max(program.epsilon or program.unit_cost * (size > 0 or not least), least)
    # A bound need not be filled at a level whose rounding would drown the constraints' own.
    most = least / ROUNDING if least and target.may_be_slack else np.inf
    level = min(level, max(most, program.epsilon))
    before, found = np.inf, None
    # Multiplicative noise carries the policy's noise of every step to the end.
    carried = program.stages.B[:, 0].size * (program.stages.terms is not None)
    most_trace = size + 2 + carried if target.is_hard else np.inf
    for _ in range(_MAX_RISES):
        try:
            frame = _regulated(program, level, FLOAT_BITS)
        except np.linalg.LinAlgError:  # R is lost in the rounding of so heavy a weight
            if found:
                break
            if sweep_work(program.problem) > MAX_PRECISE_WORK:
                raise
            frame = _regulated(program, level, BITS)
        found = Guess(frame, level)
        if not size or level >= most:
            break
        values = reach_axes(frame.pushes)[1]
        weakest = values[reached(values)].min(initial=1.0) ** 2 if target.must_fill else min(1.0, values[0] ** 2 or 1.0)
        widest = np.linalg.norm(frame.landed, 2) ** 2
        # Near a noise floor no level lands within _NEAR, but a heavy weight keeps the trace below the target's.
        is_narrow = widest <= _NEAR or before / _LEAST_RISE**0.25 < widest <= most_trace
        if weakest * _FILLS >= 1 and is_narrow and level * _OUTWEIGHED >= frame.effort():
            break
        before = widest
        level = level * min(_MOST_RISE, max(_LEAST_RISE, 1 / (_FILLS * weakest)))
    assert found
    return found
