"""The optimality conditions with constraints, and their Newton system. The means and the covariances share it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics import ROUNDING, TINY, Array, Mask, eigenvalues, lengths, norms, sym, times, unpack
from . import linear
from .driver import is_near
from .kinds.base import Blocks, Bordered, State
from .linear.chains import Chain, SpreadChain, System
from .means import Departures
from .multiplicative import Joined
from .outputs import Outputs
from .scaling import Frame
from .spread import Linearized, centred

# Above this relative gap, the rest of the error is not worth measuring.
_FAR = 1e-4
# An input may pass through zero, so its size is at least the first share of its peak. It may also be unused throughout,
# so its size is at least the second share of what the whole cost would buy.
_OF_PEAK, _OF_COST = 1e-2, 1e-4
# The test for a saddle tries so many variances. At a saddle one of them rises by more than this share for each share
# by which its multiplier does.
_PROBES, _ELASTIC = 8, 1e-2
# A step may leave a variance at most this many times what its linearization allows for.
_MOST_GROWTH = 3.0
# A gap below the first share of the violations has outrun them, and waits until they are below the second.
_OUTRUN, _MET = 1e-7, 1e-10


class Point(NamedTuple):
    """`w` are the means' departures. If nothing is random there is no `frame`, and `Z` is empty. The entropy has the
    weight `barrier` above its own. The last three follow from the others: the outputs, their rows and their
    multipliers."""

    conditions: "Conditions"
    frame: Frame | None
    Z: Array
    w: Array
    states: list[State]
    barrier: float
    o: Array
    rows: Array
    y: Array

    def terminal(self) -> Array:
        """The whitened F."""
        target = self.conditions.program.target
        return unpack(self.states[-1][1][0], target.size) if target.size and self.frame else 0 * target.identity

    def epsilon(self) -> float:
        """ε, or its regularization where it is 0 and the target needs noise."""
        program, frame = self.conditions.program, self.frame
        if program.epsilon or not frame or program.target.may_be_slack:
            return program.epsilon
        return frame.regularization(self.terminal()) if frame.noise_share() >= program.convention.NOISE_SHARE else 0.0

    def restored(self) -> "Point":
        """This point, or one nearby that meets the constraints better."""
        point = self
        with suppress(LinAlgError):
            newton = Newton(point)
            while (following := Newton(newton.restored())).violation() < newton.violation() / 2:
                newton, point = following, following.point
        return point

    def purified(self) -> "Point | None":
        """At ε = 0, a target may want more variance than a corner lets through. The path then amplifies a vanishing
        state by gains that float64 cannot land with, and its limit has noise in their place."""
        conditions, frame, Z, w, states, barrier, *_ = self
        level = self.epsilon()
        if conditions.program.epsilon or not (level and frame and (frame := frame.unamplified())):
            return None
        Z = np.broadcast_to((level + barrier) * np.eye(frame.C.shape[1]), frame.C.shape)
        return conditions.point(frame, Z, w, states, barrier)

    def path(self) -> Array:
        """The means of (x, u). Far from the free optimum they are small differences, whose rounding may cross a
        constraint. One step of iterative refinement then takes them back."""
        conditions = self.conditions
        o = self.o.copy()
        terms = np.abs(self.o)
        path = conditions.means.absolute(self.w)
        o[conditions.of_mean], terms[conditions.of_mean] = conditions.along(path)
        if any(
            (group.violation(x) > ROUNDING / 16 * size.sum(axis=1)).any()
            for group, x, size in conditions.each(o, terms)
        ):
            with suppress(LinAlgError):
                return path + conditions.means.change(Newton(self._replace(o=o)).restoration().w)
        return path

    def objective(self) -> float:
        """The cost, less a constant."""
        conditions = self.conditions
        twice = np.square(self.w - conditions.means.descent).sum()
        epsilon = conditions.program.epsilon
        if frame := self.frame:
            twice += np.einsum("kii->", frame.weights) - (epsilon and 2 * epsilon * np.linalg.slogdet(frame.C)[1].sum())
        return float(twice) / 2 + sum(group.cost(o) for group, o in conditions.each(self.o))


class Step(NamedTuple):
    """`change` is [Δgain, ΔV] in the frame, and `Z` is relative to the point's."""

    aim: float
    w: Array
    states: list[State]
    change: Array
    Z: Array
    o: Array


class Conditions(Outputs):
    """For the `groups` that have entered, which `kept` marks among all blocks. The target's covariance, if among them,
    comes last. `barrier` is the first μ."""

    def __init__(self, means: Departures, groups: list[Blocks], kept: Mask, barrier: float) -> None:
        super().__init__(means, groups)
        self.kept = kept
        self.first_barrier = barrier
        self.scale = np.empty(self.total)
        for group, place in self.each(self.places):
            self.scale[place] = 1 / group.response[:, None]
        self.plan = linear.plan(
            self.program.problem, self.total, len(self.of_spread), int(np.bincount(self.step).max())
        )

    def multipliers(self, states: list[State], o: Array) -> Array:
        return np.concatenate([group.multipliers(*own) for group, *own in self.each(states, o)], axis=None)

    def point(self, frame: Frame | None, Z: Array, w: Array, states: list[State], barrier: float) -> Point:
        frame = self.means.about(frame, w)
        o, rows = self.of(frame, w)
        states = [group.corrected(*own) for group, *own in self.each(states, o)]
        return Point(self, frame, Z, w, states, barrier, o, rows, self.multipliers(states, o))

    def start(self, frame: Frame | None, barrier: float) -> Point:
        """The free means, blocks that are centred about the `frame`, and the covariances that their weights lead to."""
        w = self.means.at_rest
        Z: Array = w[:0]
        frame = self.means.about(frame, w)
        o, rows = self.of(frame, w)
        states = [group.start(x, barrier) for group, x in self.each(o)]
        if frame:
            weights = frame.weights + self.weights(self.multipliers(states, o), rows)
            frame, Z = centred(frame, weights, self.program.epsilon + barrier)
        return self.point(frame, Z, w, states, barrier)


def _added(x: State, length: float, step: State) -> State:
    return tuple(part + length * change for part, change in zip(x, step, strict=True))


class Solution(NamedTuple):
    """Of the linear system: Δy, Δo, the change of the means' departures, and [Δgain, ΔV] if anything is random."""

    y: Array
    o: Array
    w: Array
    change: Array


class Newton:
    def __init__(self, point: Point) -> None:
        self.point, self.barrier = point, point.barrier
        self.conditions = conditions = point.conditions
        self.means = means = conditions.means
        # If a soft target stiffened with a rising μ, it would never give way to the constraints.
        barrier = min(point.barrier, conditions.first_barrier)
        self.locals = [group.linearized(*own, barrier) for group, *own in conditions.each(point.states, point.o)]
        self.degree = sum(local.degree for local in self.locals)
        self.descent = means.descent - point.w - conditions.gradient(point.y)
        self.epsilon = point.epsilon()
        self.deviation = 0.0
        self.covariance_cost = self.epsilon * point.w.size + ROUNDING * conditions.first_barrier

        chains: list[Chain] = [conditions.chain]
        scale = conditions.scale.copy()
        self.joined = None
        if frame := point.frame:
            level = self.epsilon + point.barrier
            self.covariance_cost += float(np.einsum("kii->", frame.weights))
            self.spread = Linearized(frame, point.Z, frame.weights + conditions.weights(point.y, point.rows), level)
            self.chain = SpreadChain(
                conditions.of_spread, conditions.pairing, frame.terms, point.rows, self.spread.white
            )
            self.deviation = self.spread.deviation
            sigmas = lengths(point.rows)
            sizes = sigmas[conditions.pairing.first] * sigmas[conditions.pairing.second]
            scale[conditions.of_spread] = np.where(sizes > 0, np.sqrt(level) / sizes, 1.0)
            self.degree += point.w.size
            chains += [self.chain] * bool(len(sizes))
            if frame.terms.ndim == 4:
                self.joined = Joined(conditions, self.chain, frame, self.spread.P, point.terminal())
                chains = [self.joined]
                self.descent -= self.joined.gradient
        equations = []
        for local, place in zip(self.locals, conditions.places, strict=True):
            scale[place] = np.minimum(scale[place], local.magnitude / np.sqrt(self.barrier))
            equations.append((place, local.on_outputs, local.on_multipliers))
        self.solver = conditions.plan.solver(System(chains, equations, scale, conditions.step))
        self.chains = len(chains)
        self._border()
        # Twice the cost that the errors are measured against.
        self.cost = means.effort + float(np.square(point.w).sum()) + self.covariance_cost
        self.residual = gap = max(sum(local.gap for local in self.locals), point.barrier) / self.cost
        if gap <= _FAR:
            self.residual = max(violation := self.violation(), gap)
            if violation > max(gap / _OUTRUN, _MET):
                self.deviation = max(self.deviation, 1.0)

    def _solved(self, right: Array, aim: float | None = None) -> Solution:
        """With the shared unknowns held still. Without an `aim`, the response to `right` alone."""
        free: list[Array] = [self.descent]
        if self.point.frame:
            free.append(self.spread.descent(self.epsilon + (aim or 0.0)) * self.chain.lengths)
        if aim is None:
            free = [x * 0 for x in free]
        if self.joined:
            y, o, (both,) = self.solver.solve([self.joined.inputs(*free)], right)
            free = self.joined.split(both)
        else:  # a chain without outputs keeps its free inputs
            y, o, free[: self.chains] = self.solver.solve(free[: self.chains], right)
        return Solution(y, o, free[0], self.spread.white.mT @ free[1] / self.chain.lengths if free[1:] else y[:0])

    def _border(self) -> None:
        """The response to each unknown that a whole group shares, and their own small system."""
        self.borders = []
        self.columns = []
        self.rows = np.zeros((0, self.conditions.total))
        for local, place in zip(self.locals, self.conditions.places, strict=True):
            if isinstance(local, Bordered):
                column, row = np.zeros((2, self.conditions.total))
                column[place], row[place] = local.column, local.row
                self.borders.append(local)
                self.columns.append(self._solved(-column))
                self.rows = np.vstack([self.rows, row])
        if self.borders:
            corners = np.diag([border.corner for border in self.borders])
            self.complement = corners + self.rows @ np.column_stack([column.y for column in self.columns])

    def _with_border(self, rights: list[Array], of_borders: Array, aim: float | None = None) -> Solution:
        """As `_solved`, for the right sides of the groups and of the borders. Each border is given its step."""
        found = self._solved(np.concatenate(rights, axis=None), aim)
        if self.borders:
            shared = np.linalg.solve(self.complement, of_borders - self.rows @ found.y)
            for border, step, column in zip(self.borders, shared, self.columns, strict=True):
                border.shared_step = step
                found = Solution(*_added(found, step, column))
        return found

    def is_saddle(self) -> bool:
        """At a minimum, a higher weight on some variances cannot raise them. This tries the dearest."""
        y = self.point.y
        o = self.point.o
        places = self.conditions.of_spread
        places = places[self.rows[:, places].any(axis=0)]
        places = places[np.argsort(-(y * o)[places])[:_PROBES]]
        responses = []
        for place in places:
            each = self.conditions.each(self.locals, np.eye(1, len(y), place)[0])
            rights = [times(local.on_multipliers, unit) for _, local, unit in each]
            responses.append(self._with_border(rights, self.rows[:, place]).o[places])
        scale = np.sqrt(y / o)[places]
        return bool(len(places) and eigenvalues(sym(scale[:, None] * responses * scale))[-1] > _ELASTIC)

    def step(self, aim: float, predictor: Step | None = None, share: float = 0.0) -> Step:
        rights = [x.right(aim, predictor.states[i] if predictor else None, share) for i, x in enumerate(self.locals)]
        y, o, w, change = self._with_border(rights, np.array([border.shared_right for border in self.borders]), aim)
        states = [local.step(*own) for _, local, *own in self.conditions.each(self.locals, y, o)]
        Z = self.spread.Z_step(change, self.epsilon + aim) if self.point.frame else change
        return Step(aim, w, states, change, Z, o)

    def restoration(self) -> Solution:
        """The least change of the policy that removes the primal residuals."""
        return self._solved(-np.concatenate([local.known for local in self.locals], axis=None))

    def restored(self) -> Point:
        """The nearest point that meets the constraints. Where the cost is flat, rounding keeps Newton's own steps too
        long for that, by their second-order term."""
        conditions, frame, Z, w, states, barrier, *_ = self.point
        step = self.restoration()
        if frame:
            gain, noise = np.split(step.change, [self.means.n], axis=2)
            factor = np.linalg.cholesky(self.spread.identity + sym(noise))
            frame = frame.changed(gain, factor)
            Z = factor.mT @ Z @ factor
        return conditions.point(frame, Z, w + step.w, states, barrier)

    def violation(self) -> float:
        """The largest violation, relatively."""
        violations = [local.error for local in self.locals]
        for group, o in self.conditions.each(self.point.o):
            size = np.abs(o[:, : group.means]).sum(axis=1) + group.margin(o) + group.response * np.sqrt(self.cost)
            violations.append((group.violation(o) / size).max())
        return float(np.max(violations))

    def error(self, predictor: Step) -> float:
        """The residual, or the predictor's largest change to any one input at any one step, relatively."""
        if self.residual > _FAR:
            return float(np.sqrt(self.residual))  # a cost fixes a policy to its square root
        point = self.point
        means = self.means
        program = self.conditions.program
        n = means.n
        errors = [self.residual]
        sigma: Array | float = 0.0

        def size(own: Array, cost: float) -> Array:
            return np.asarray(own + _OF_PEAK * own.max(axis=0) + _OF_COST * np.sqrt(cost) * means.unit)

        if frame := point.frame:
            gain = predictor.change[..., :n]
            noise = predictor.change[..., n:]
            K, C = program.restored(frame.K, frame.C)
            sigma = size(np.hypot(lengths(K @ frame.T), lengths(C)), self.covariance_cost)
            errors.append((lengths(C @ gain) / sigma).max())
            if program.epsilon:
                errors.append(norms(sym(noise)).max())
            elif not program.target.may_be_slack:  # V may tend to zero, so its change counts against the whole input
                errors.append((np.abs(C @ noise * C).sum(axis=2) / sigma**2).max())
        inputs, change = (np.abs(X[:-1, n:]) for X in (means.absolute(point.w), means.change(predictor.w)))
        return float(np.max([*errors, (change / (size(inputs, self.cost) + sigma)).max()]))

    def infeasibility(self, predictor: Step) -> float:
        total = sum(local.infeasibility(step) for local, step in zip(self.locals, predictor.states, strict=True))
        return total / max(self.degree, 1)

    def fall(self, step: Step) -> float:
        own = -float(eigenvalues(step.Z).min()) if self.point.frame else 0.0
        return max(own, *(local.fall(state) for local, state in zip(self.locals, step.states, strict=True)))

    def moved(self, step: Step, length: float) -> Point | None:
        conditions, frame, Z, w, states, barrier, o, rows, _ = self.point
        states = [_added(state, length, change) for state, change in zip(states, step.states, strict=True)]
        barrier = (1 - length) * barrier + length * step.aim
        try:
            if frame:
                weights = frame.weights + conditions.weights(conditions.multipliers(states, o), rows)
                levels = self.epsilon + step.aim, self.epsilon + barrier
                if not (spread := self.spread.moved(step.change, step.Z, length, weights, levels)):
                    return None
                frame, Z = spread
            found = conditions.point(frame, Z, w + length * step.w, states, barrier)
        except LinAlgError:
            return None
        growth = (found.o / (o + length * np.maximum(step.o, 0) + TINY))[conditions.of_variance]
        return found if not frame or is_near(growth.max(initial=0.0) / _MOST_GROWTH, 0.0, length) else None
