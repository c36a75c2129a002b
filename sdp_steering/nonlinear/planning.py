"""The mean path by successive convexification (Malyuta and others, arXiv 2106.09125).

Each step minimizes a convex model within a trust region. Virtual controls and buffers keep the model feasible, at an
exact penalty. As in Fletcher's Sℓ1QP, the model has the curvature of the Lagrangian, and a step that it predicts badly
gets a second-order correction. A plan only says where to linearize, so it needs few digits.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from ..judge import target_of
from ..model import Limit, Problem, limits_of, mean_stages_of, output_matrix
from ..numerics import TINY, Array, sym, times
from .model import Linearizable, Path, dynamics_in, linear_part, scale_of
from .obstacles import obstacles_of
from .subproblem import FAR, Model, Term, penalties, stacked

_MOST_STEPS = 100
# The penalty on a buffer of one whole scale, over the cost. It starts gently, since a path that is forced to be
# feasible at once ends in a dearer valley. It is raised tenfold whenever the buffers stop shrinking by this share.
_GENTLE = 10.0
_PENALTY = 1e3
_STALLS = 0.03
# It stops when a step promises less than this share of the cost, or is shorter than this share of the scales.
_ENOUGH = 1e-5
# A step that gains nothing is rejected. Below the first share of the promised decrease the trust region shrinks, and
# above the second it grows.
_SHRINK = 0.25
_GROW = 0.7
# Differences over these shares of the scales still have a few digits where the function has only float32's.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP = 1e-2
# Second derivatives cost (n + m)/4 times as much as the first, so they serve several steps, up to this many entries.
_REUSED = 3
_MOST_ENTRIES = 2e7
# Newton's system stays regular where the cost is flat, or where constraints repeat one another.
_FLAT = 1e-10
_REDUNDANT = 1e-13
# The kinds that limit each row of a mean, and those that limit its length.
_WALLS, _BALLS = ("chance", "joint"), ("mean", "norm", "fuel")

Covariances: TypeAlias = tuple[Array, Array] | None  # of the states and of the inputs


class Plan(NamedTuple):
    """A mean `path`, its `cost`, the sum of the buffers that it still needs, and the obstacles that it `touches`.

    `curvature` has, for each step, the Hessian in (x, u) of the dynamics weighed by their multipliers. The constraints
    keep the margins that the `covariances` need, or else none. `relaxed_steps` counts the steps that needed buffers.
    """

    path: Path
    cost: float
    violation: float
    touches: list[int]
    curvature: Array
    covariances: Covariances
    relaxed_steps: int


def convex(H: Array) -> Array:
    """The nearest positive semidefinite matrices."""
    values, axes = np.linalg.eigh(H)
    return sym(axes * values.clip(0)[:, None] @ axes.mT)


class Planner:
    """The cost of the means is ½(z − aim)'H(z − aim), with a block of H for each step, and the fuel among `terms`."""

    def __init__(self, problem: Linearizable) -> None:
        part = linear_part(problem)
        self.problem = problem
        self.dynamics = dynamics_in(problem)
        self.obstacles = obstacles_of(part)
        N, n, m = part.B.shape
        stages = mean_stages_of(part)
        E = output_matrix(part)
        self.N = N
        self.n = n
        self.size = n + m
        self.aim = Path(np.vstack([part.reference, np.linalg.pinv(E) @ part.muN]), np.zeros((N, m))).z
        self.H = np.zeros((N + 1, n + m, n + m))
        self.target = []
        self.H[:N] = np.block([[stages.Q, part.cross_weight], [part.cross_weight.mT, stages.R]])
        if (weight := target_of(part).mean_weight()) is None:
            self.target = [Term(np.array([N * (n + m)]), E[None], part.muN[None])]
        else:
            self.H[N, :n, :n] = E.T @ weight @ E
        convex_part = part.replace(constraints=[each for each in part.constraints if each.kind != "keep-out"])
        self.terms = self._terms_of(limits_of(convex_part))

    def _terms_of(self, limits: Iterable[Limit]) -> list[Term]:
        """A hard target, and a term for each constraint. A kind that is not listed leaves the means free."""
        terms = list(self.target)
        for _, (first, *others) in groupby(limits, lambda each: each.source):
            if first.kind in _WALLS + _BALLS:
                fields = ((x.step, x.rows, x.bound, x.radius, x.quantile) for x in (first, *others))
                steps, rows, bound, radius, quantile = map(np.array, zip(*fields, strict=True))
                start = steps * self.size + self.n * first.on_input
                is_wall = first.kind in _WALLS
                terms.append(Term(start, rows, bound, radius, quantile, is_wall, first.price or None))
        return terms

    def path(self, z: Array) -> Path:
        return Path(z[:, : self.n], z[:-1, self.n :])

    def _quadratic(self, z: Array) -> tuple[float, Array]:
        gradient = times(self.H, z - self.aim)
        return float(np.vdot(gradient, z - self.aim)) / 2, gradient

    def _probed(self, z: Array, shifts: Array) -> Array:
        """The next states, (shifts, N, n), from each step of the path moved by each shift."""
        assert self.dynamics
        x, u = np.hsplit(np.concatenate(z[:-1] + shifts[:, None]), [self.n])
        steps = np.tile(np.arange(self.N), len(shifts))
        return self.dynamics.advance(x, u, steps, probing=True).reshape(-1, self.N, self.n)

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """[A B] and the drift about z. They come from central differences, one-sided at the edge of the domain."""
        if isinstance(self.problem, Problem):
            return np.dstack([self.problem.A, self.problem.B]), self.problem.drift
        h = _SLOPE_STEP * scale_of(self.problem, self.path(z))
        values = self._probed(z, np.vstack([0 * h, np.diag(h), -np.diag(h)]))
        ahead, behind = np.split(values[1:] - values[0], 2)
        both = np.where(np.isfinite(ahead), ahead, -behind) - np.where(np.isfinite(behind), behind, -ahead)
        J = np.nan_to_num(both, posinf=0, neginf=0).transpose(1, 2, 0) / (2 * h)
        return J, values[0] - times(J, z[:-1])

    def _second_derivatives(self, z: Array, scale: Array) -> Array:
        """(size, size, N, n), by forward differences."""
        h = _CURVATURE_STEP * scale
        count = self.size + 1
        i, j = np.triu_indices(count)
        shifts = np.vstack([0 * h, np.diag(h)])
        values = np.empty((count, count, self.N, self.n))
        values[i, j] = values[j, i] = self._probed(z, shifts[i] + shifts[j])
        second = values[1:, 1:] - values[:1, 1:] - values[1:, :1] + values[0, 0]
        return np.where(np.isfinite(second), second / np.outer(h, h)[..., None, None], 0)

    def _motion(self, J: Array, drift: Array) -> Term:
        """x⁺ = J·(x, u) + drift."""
        return Term(self.size * np.arange(self.N), np.dstack([J, np.tile(-np.eye(self.n), (self.N, 1, 1))]), -drift)

    def _constraints(self, facing: Sequence[Array], covariances: Covariances) -> list[Term]:
        """With a wall for each obstacle, which faces its entry of `facing`."""
        terms = list(self.terms)
        for each, z in zip(self.obstacles, facing, strict=False):
            a, b = each.wall(z, covariances)
            start = each.steps * self.size + self.n * each.on_input
            terms.append(Term(start, a[:, None], b[:, None], quantile=each.quantile, is_wall=True))
        if not covariances:
            return terms
        for index, term in enumerate(terms):
            steps, on_input = np.divmod(term.start, self.size)
            widest = np.linalg.eigvalsh(term.rows @ covariances[bool(on_input[0])][steps] @ term.rows.mT)[:, -1]
            terms[index] = term._replace(radius=term.radius - term.quantile * np.sqrt(widest.clip(0)))
        return terms

    def _tried(self, model: Model, z: Array, scale: Array, J: Array, trust: float) -> tuple[Array, Array, float, float]:
        """The model's step, the multipliers of the dynamics, and the decrease in merit that it promises and gains."""
        d, multipliers, weight = model.minimized(self.n, trust)
        here = model.merit(0 * d, weight)
        promised = here - model.merit(d, weight)
        best = d
        most = -np.inf
        if not self.dynamics:
            return d, multipliers, promised, np.inf  # the walls are cautious, so it gains what it promises or more
        for is_corrected in (False, True):
            trial = z + scale * d
            if not np.isfinite(after := self.dynamics.advance(*self.path(trial), probing=True)).all():
                break
            # The same slopes, with the drift that makes them exact at the trial.
            motion = self._motion(J, after - times(J, trial[:-1])).about(z, scale)
            exact = model._replace(terms=[motion, *model.terms[1:]])
            gained = here - exact._replace(H=self.H * np.outer(scale, scale) / model.unit).merit(d, weight)
            if gained > most:
                best = d
                most = gained
            if is_corrected or gained >= _GROW * promised:
                break
            d = exact.minimized(self.n, trust)[0]
        return best, multipliers, promised, most

    def plan(self, start: Path, facing: Sequence[Array] = (), covariances: Covariances = None) -> Plan:
        """A local optimum near `start`. Each obstacle's first walls face its entry of `facing`; without one, it is
        left out."""
        z = start.z
        unit = 1.0
        relaxed = 0
        curvature = np.zeros_like(self.H)
        # A gentle penalty would let the path through an obstacle, to the other side.
        trust = FAR if self.dynamics else np.inf
        penalty = _GENTLE if self.dynamics and not facing else _PENALTY
        for count in range(_MOST_STEPS):
            scale = scale_of(self.problem, self.path(z))
            J, drift = self.slopes(z)
            cost, gradient = self._quadratic(z)
            motion = self._motion(J, drift)
            terms = [term.about(z, scale) for term in (motion, *self._constraints(facing, covariances))]
            fuel, violation = penalties(terms, 0 * z)
            unit = max(unit, cost + fuel)
            H = convex((self.H + curvature) * np.outer(scale, scale))
            model = Model(H / unit, gradient * scale / unit, terms, unit, penalty)
            while True:
                d, multipliers, promised, gained = self._tried(model, z, scale, J, trust)
                length = np.abs(d).max()
                trust = length / 3 if gained < _SHRINK * promised else trust
                is_done = length <= _ENOUGH or (count > 0 and promised <= _ENOUGH * (cost + fuel) / unit)
                if gained > 0 or is_done:
                    break
            trust = max(trust, 2 * length) if gained > _GROW * promised else trust
            d = d * (gained > 0 and length > _ENOUGH)  # a guess that is right, such as an equilibrium, stays exact
            z = z + scale * d
            fuel, left = penalties(terms, d)
            facing = [each.at(self.path(z)) for each in self.obstacles[: len(facing)]]
            if self.dynamics and self.H.size * self.n <= _MOST_ENTRIES:
                if count % _REUSED == 0:
                    second = self._second_derivatives(z, scale)
                curvature[:-1] = np.einsum("ijkl,kl->kij", second, unit * multipliers / motion.lengths(scale))
            relaxed += (needs_buffers := bool(left > 10 * _ENOUGH))
            if needs_buffers and penalty < _PENALTY and (is_done or promised <= _STALLS * penalty * violation):
                penalty *= 10
            elif is_done:
                break
        walls = terms[1 + len(self.terms) :]
        touches = [index for index, term in enumerate(walls) if term.excess(d).max() >= -10 * _ENOUGH]
        return Plan(self.path(z), self._quadratic(z)[0] + fuel, left, touches, curvature, covariances, relaxed)

    def correction(self, linear: Problem, held: Iterable[Limit], curvature: Array, force: Array, scale: Array) -> Array:
        """The step that the linear term −`force` causes, along the dynamics and with the `held` constraints unmoved."""
        from scipy.sparse import block_array, eye_array, linalg

        start = Term(np.zeros(1, int), np.eye(self.n)[None], linear.mu0[None])
        terms = start, self._motion(np.dstack([linear.A, linear.B]), linear.drift), *self._terms_of(held)
        G = stacked([(term.about(self.aim, scale).rows, term.columns) for term in terms], force.size)
        H = (self.H + curvature) * np.outer(scale, scale)
        columns = np.arange(force.size).reshape(force.shape)
        unit = np.abs(H).max() + TINY
        H = stacked([(H / unit + _FLAT * np.eye(self.size), columns)], force.size)
        system = block_array([[H, G.T], [G, -_REDUNDANT * eye_array(G.shape[0])]], format="csc")
        step: Array = scale * linalg.spsolve(system, np.append(force * scale / unit, np.zeros(G.shape[0])))[columns]
        return step
