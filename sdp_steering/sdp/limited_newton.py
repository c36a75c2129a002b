"""One primal–dual Newton step with constraints. The means and the covariances share it, since a wall ties them.

A wall is mean + qσ + slack = b exactly, with no tangent.
Its multiplier λ and the weight y on its variance obey yσ = λq.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import sweeps
from ..numerics.arrays import Array
from ..numerics.linalg import pack, reciprocal, sym, times, unpack
from ..numerics.tracking import Pull
from ..numerics.wide import FLOAT_BITS
from . import stagewise
from .limits import Layout
from .means import tracker
from .newton import Iterate, Step, length, moments_step, relative, step_size, target_lengths
from .program import Program
from .scaling import Frame
from .targets import Equation, bound_equation

# Multipliers of constraints that repeat one another are not unique. This share of the compliance settles them.
_PROXIMAL = 1e-13
_TO_BOUNDARY, _DAMPED = 0.9999, 0.9
# A wall further away than this many times qσ need not know its σ well.
_NEAR = 10.0
# After a damped step, no λ·slack is left below this share of its value on the path.
_CATCH_UP = 0.5


@dataclass(frozen=True)
class Point:
    """`z` holds every multiplier but the target's, which is `core.F`. `v` are the offsets along the means' own loop."""

    core: Iterate
    z: Array
    slacks: Array
    tube_slacks: tuple[Array, ...]
    v: Array


@dataclass(frozen=True)
class Direction:
    core: Step
    z: Array
    slacks: Array
    tube_slacks: tuple[Array, ...]
    v: Array
    functionals: Array


class Conditions:
    """The optimality conditions, with each bound moved out by `share` times its entry of `shifts`.

    `compliance` is the variance that a unit of cost buys each mean's row, and `corners` is added to the walls'
    variances.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.layout, self.tracker = program, Layout(program), tracker(program, FLOAT_BITS)
        self.count = len(self.layout.walls)
        self.quantiles = np.array([wall.quantile for wall in self.layout.walls])
        self.shifts, self.corners = np.zeros(len(self.layout.step)), np.zeros(self.count)
        self.compliance: Array = np.zeros(len(self.layout.goals))
        self.of_walls = slice(self.layout.split, self.layout.split + self.count)
        self.of_tubes = self.layout.places[: len(self.layout.tubes)]
        self.of_target = self.layout.places[-1] if len(program.target.white) else slice(0)

    def path(self, v: Array) -> tuple[Array, Array]:
        return sweeps.means(self.tracker.stages, self.tracker.K, v)

    def sigmas(self, covariances: Array) -> Array:
        return np.sqrt(np.where(self.quantiles > 0, covariances[: self.count] + self.corners, 1.0))

    @cached_property
    def _stage_cost(self) -> Array:
        stages = self.program.stages
        S = np.zeros(stages.B.shape) if stages.S is None else stages.S
        return np.block([[stages.Q, S], [S.mT, stages.R]])

    def _with_cost_to_go(
        self, frame: Frame, functionals: Array, y: Array, own: tuple[Array, Array] | None = None
    ) -> Array:
        """The weight on the scaled (x, u) at each stage, from the weights y and from `own` stage and terminal ones.

        The recursion runs in the frame, where the huge weight at a corner meets a tiny row before anything else.
        """
        N, m, n = frame.K.shape
        weights = np.zeros((N + 1, n + m, n + m))
        np.add.at(weights, self.layout.step[: len(y)], y[:, None, None] * functionals)
        if own:
            weights[:N] += own[0]
            weights[N, :n, :n] += own[1]
        P = weights[N, :n, :n]
        for weight, D in zip(weights[N - 1 :: -1], frame.dynamics[::-1], strict=True):
            weight += D.T.dot(P).dot(D)
            P = weight[:n, :n]
        return sym(weights[:N])

    def _curvatures(self, point: Point, functionals: Array) -> Array:
        """Of the whole Lagrangian."""
        frame, target, y = point.core.frame, self.program.target, point.z[: self.layout.split].copy()
        N, m, n = frame.K.shape
        y[self.of_target], terminal = 0, frame.landed.T @ point.core.F @ frame.landed
        if (fixed := target.fixed_weight()) is not None:
            terminal = terminal + frame.T[-1].T @ target.E.T @ fixed @ target.E @ frame.T[-1]
        scaling = np.block([[frame.T[:-1], np.zeros((N, n, m))], [frame.K @ frame.T[:-1], frame.C]])
        return self._with_cost_to_go(frame, functionals, y, (scaling.mT @ self._stage_cost @ scaling, terminal))

    def _pull(self, point: Point) -> Pull:
        rows, (N, m, n) = self.layout.means, point.core.frame.K.shape
        total = np.zeros((N + 1, n + m))
        np.add.at(total, rows.step, point.z[self.layout.split :, None] * rows.both)
        return Pull(total[:, :n], total[:N, n:])

    def _equations(
        self, point: Point, covariances: Array, room: Array, barrier: float
    ) -> tuple[Array, Array, Array, float]:
        """Each multiplier's equation, as rows over the slots of its stage; and the worst miss of a block."""
        layout, count, total = self.layout, self.count, len(point.z)
        on_outputs, on_multipliers = np.zeros((2, total, max(layout.width, layout.last_width)))
        right, slot = np.empty(total), layout.slot
        y, pulls, q, sigmas = point.z[:count], point.z[self.of_walls], self.quantiles, self.sigmas(covariances)
        variance, mean = np.arange(count), layout.split + np.arange(count)
        on_outputs[variance, slot[variance]], on_multipliers[variance, slot[variance]] = y / (2 * sigmas), sigmas
        on_multipliers[variance, slot[mean]], right[variance] = -q, pulls * q - y * sigmas

        means, give = np.arange(layout.split, total), _PROXIMAL * self.compliance
        give[:count] += point.slacks / pulls
        on_outputs[means, slot[means]], on_multipliers[means, slot[means]], right[means] = 1.0, -give, room
        on_outputs[mean, slot[variance]] = q / (2 * sigmas)
        right[mean] -= q * sigmas + barrier / 2 / pulls

        miss = 0.0
        for place, equation in zip(layout.places, self._block_equations(point, covariances, barrier), strict=True):
            rows, identity = np.arange(place.start, place.stop)[:, None], np.eye(place.stop - place.start)
            on_outputs[rows, slot[place]] = identity if equation.on_Sigma is None else equation.on_Sigma.matrix()
            stiff = -_PROXIMAL * identity / (np.abs(point.core.F).max(initial=0.0) + self.program.unit_cost)
            on_multipliers[rows, slot[place]] = stiff if equation.on_F is None else equation.on_F.matrix()
            right[place], miss = equation.right, max(miss, float(np.abs(equation.miss).max()))
        return on_outputs, on_multipliers, right, miss

    def _block_equations(self, point: Point, covariances: Array, barrier: float) -> list[Equation]:
        found, core = [], point.core
        for place, S in zip(self.of_tubes, point.tube_slacks, strict=True):
            Sigma, F = unpack(covariances[place], len(S)), unpack(point.z[place], len(S))
            equation = bound_equation(Sigma, F, S, barrier, np.eye(len(S)))
            found.append(equation._replace(miss=equation.miss / max(1.0, np.abs(S).max())))
        if size := len(core.F):
            Sigma = unpack(covariances[self.of_target], size)
            found.append(self.program.target.equation(Sigma, core.F, core.S, barrier, np.eye(size)))
        return found

    def _closing(
        self, e: Array, g: Array, equations: tuple[Array, Array, Array]
    ) -> tuple[stagewise.Closing, stagewise.Closing]:
        """Sorted into stages. A slot that a stage does not use gets the equation z = 0."""
        layout, N = self.layout, self.program.problem.N
        early, last = layout.step < N, layout.step == N
        on_outputs, on_multipliers, right = equations
        parts = []
        for rows in (e, g, on_outputs[:, : layout.width], on_multipliers[:, : layout.width], right):
            parts.append(np.zeros((N, layout.width, *rows.shape[1:])))
            if len(parts) == 4:
                parts[-1][:] = np.eye(layout.width)
            parts[-1][layout.step[early], layout.slot[early]] = rows[early]
        ends = (on_outputs[last, : layout.last_width], on_multipliers[last, : layout.last_width], right[last])
        return stagewise.Closing(*parts), stagewise.Closing(e[last], g[last], *ends)

    def direction(self, point: Point, level: float, barrier: float, share: float) -> Direction:
        layout, core, own = self.layout, point.core, self.tracker
        frame, split = core.frame, layout.split
        N, m, n = frame.K.shape
        functionals, (mu, u) = layout.functionals(frame), self.path(point.v)
        covariances = layout.covariances(functionals) - share * self.shifts[:split]
        room = layout.goals + share * self.shifts[split:] - layout.means.of(mu, u)
        *equations, miss = self._equations(point, covariances, room, barrier)

        # A weight Θ on (x, u) moves the gain and the noise by its features, so those are the lifted problem's inputs.
        Z_root_inv, lengths = np.linalg.inv(np.linalg.cholesky(core.Z)), np.where(np.arange(n + m) < n, np.sqrt(2), 1.0)
        weights = self._curvatures(point, functionals)
        residual = weights[:, n:] - level * np.eye(n + m)[n:]
        pulled_back = frame.dynamics.mT[:, None] @ unpack(np.eye(n * (n + 1) // 2), n) @ frame.dynamics[:, None]
        s, inputs = pulled_back.shape[1], m * (n + m)
        A, B = np.zeros((N, s + n, s + n)), np.zeros((N, s + n, inputs + m))
        A[:, :s, :s], A[:, s:, s:] = pack(pulled_back[..., :n, :n]), own.closed
        B[:, :s, :inputs] = (Z_root_inv[:, None] @ pulled_back[:, :, n:] * lengths).reshape(N, s, inputs)
        B[:, s:, inputs:] = own.stages.B @ own.C
        free = np.hstack([-(Z_root_inv @ residual * lengths).reshape(N, inputs), own.descent(mu, u, self._pull(point))])
        e, g = np.zeros((len(point.z), s + n)), np.zeros((len(point.z), inputs + m))
        e[:split, :s] = pack(functionals[:, :n, :n])
        g[:split, :inputs] = (
            Z_root_inv[np.minimum(layout.step[:split], N - 1)] @ functionals[:, n:] * lengths
        ).reshape(split, inputs)
        e[split:, s:], g[split:, inputs:] = layout.means.closed(own.K, own.C)
        changes = stagewise.solve(A, B, free, *self._closing(e, g, (equations[0], equations[1], equations[2])))

        z, outputs, early = np.empty(len(point.z)), np.empty(len(point.z)), layout.step < N
        z[early], outputs[early] = (X[layout.step[early], layout.slot[early]] for X in (changes.z, changes.outputs))
        z[~early], outputs[~early] = changes.last_z, changes.last_outputs
        features = changes.w[:, :inputs].reshape(N, m, n + m) / lengths
        moved = Z_root_inv.mT @ features
        gain, noise = moved[..., :n], sym(moved[..., n:])
        X = moments_step(gain, noise)
        Z = sym(level * np.eye(m) - core.Z @ moved[..., n:]) - core.Z

        size, S = len(core.F), None
        F = unpack(z[self.of_target], size)
        if core.S is not None:
            Sigma, change = unpack(covariances[self.of_target], size), unpack(outputs[self.of_target], size)
            S = self.program.target.cone_step(Sigma, core.F, core.S, barrier, change, F)
        tubes = tuple(
            np.eye(len(slack)) - unpack(covariances[place] + outputs[place], len(slack)) - slack
            for place, slack in zip(self.of_tubes, point.tube_slacks, strict=True)
        )
        pulls = point.z[self.of_walls]
        slacks = barrier / 2 / pulls - point.slacks * (1 + z[self.of_walls] / pulls)
        v = times(own.C, changes.w[:, inputs:])
        on_means = np.abs(v).max() / (np.abs(u).max() + np.abs(own.C).max() * np.sqrt(self.program.unit_cost))
        return Direction(
            Step(X, Z, F, S, max(step_size(frame, gain, noise), float(on_means)), miss),
            z,
            slacks,
            tubes,
            v,
            functionals,
        )

    def _longest(self, point: Point, step: Direction, on_sigmas: Array, crossing: bool) -> float:
        """With `crossing`, a bound's slack and weight may pass through zero."""
        falls = (step.z[self.of_walls] / point.z[self.of_walls], on_sigmas, step.slacks / point.slacks)
        on_cone = np.linalg.eigvalsh(relative(point.core.Z, step.core.Z))
        fall = -min(X.min(initial=0.0) for X in (*falls, on_cone))
        lengths = [1.0 if fall < _TO_BOUNDARY else _DAMPED / fall, *target_lengths(point.core, step.core, crossing)]
        if not crossing:
            for place, slack, change in zip(self.of_tubes, point.tube_slacks, step.tube_slacks, strict=True):
                weight, moved = unpack(point.z[place], len(slack)), unpack(step.z[place], len(slack))
                lengths += [length(relative(slack, change)), length(relative(weight, moved))]
        return float(min(lengths))

    def advanced(
        self, point: Point, step: Direction, level: float, barrier: float, crossing: bool
    ) -> tuple[Point, float]:
        """The damped step and its length.

        It is taken in the gains and in each wall's τ = λq/y, and V follows from its multiplier. Toward a corner those
        are linear in the barrier, where y grows as its inverse and a variance falls as its square.
        """
        core, count, frame = point.core, self.count, point.core.frame
        m, n = frame.K.shape[1:]
        on_pulls, curved = step.z[self.of_walls] / point.z[self.of_walls], self.quantiles > 0
        on_sigmas = (on_pulls - step.z[:count] * reciprocal(point.z[:count])) * curved
        most = self._longest(point, step, on_sigmas, crossing)
        z, slacks = point.z + most * step.z, point.slacks + most * step.slacks
        if most < 1:  # a wall that stops the step is about to bind, and its λ must keep up with its slack
            z[self.of_walls] = np.maximum(z[self.of_walls], _CATCH_UP * barrier / 2 / slacks)
        y = z[self.of_walls] / point.z[self.of_walls] * point.z[:count] / (1 + most * on_sigmas)
        beyond = np.zeros(self.layout.split)
        beyond[:count], z[:count] = np.maximum(y - z[:count], 0), y

        Z = core.Z + most * step.core.Z + self._with_cost_to_go(frame, step.functionals, beyond)[:, n:, n:]
        product = np.linalg.cholesky((1 - most) * core.Z + most * level * np.eye(m))
        factor = np.linalg.solve(np.linalg.cholesky(Z).mT, product)
        moved = Frame(self.program, frame.K + most * frame.C @ step.core.X[:, n:, :n] @ frame.T_inv, frame.C @ factor)
        S = None if core.S is None or step.core.S is None else core.S + most * step.core.S
        core = Iterate(moved, product.mT @ product, core.F + most * step.core.F, S)
        tubes = tuple(slack + most * change for slack, change in zip(point.tube_slacks, step.tube_slacks, strict=True))
        return Point(core, z, slacks, tubes, point.v + most * step.v), most

    def misses(self, point: Point, barrier: float, share: float) -> tuple[float, Array]:
        """The blocks' worst miss, and for each wall that is near, how far yσ is from λq on a log scale."""
        covariances = self.layout.covariances(self.layout.functionals(point.core.frame))
        equations = self._block_equations(point, covariances - share * self.shifts[: self.layout.split], barrier)
        pulls, q, sigmas = point.z[self.of_walls], self.quantiles, self.sigmas(covariances)
        tangency = np.abs(np.log(point.z[: self.count] * sigmas / (pulls * q), where=q > 0, out=q * 0))
        miss = max((float(np.abs(equation.miss).max()) for equation in equations), default=0.0)
        return miss, tangency * np.minimum(1, _NEAR * q * sigmas / point.slacks)
