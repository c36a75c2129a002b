"""The optimality conditions with constraints, and their Newton system. The means and the covariances share it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..numerics.arrays import ROUNDING, TINY, Array
from ..numerics.linalg import eigenvalues, lengths, norms, sym, times, unpack
from . import linear
from .driver import is_near
from .kinds.base import State
from .linear.chains import Chain, SpreadChain, System
from .multiplicative import Joined
from .outputs import Outputs
from .scaling import Frame
from .spread import Linearized, Spread, centred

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
    """`w` are the means' departures. There is no `spread` if nothing is random. The entropy has the weight
    `barrier` above its own. The last three follow from the others: the outputs, their rows and their multipliers."""

    spread: Spread | None
    w: Array
    states: tuple[State, ...]
    barrier: float
    o: Array
    rows: Array
    y: Array


class Step(NamedTuple):
    """`change` is [Δgain, ΔV] in the frame, and `Z` is relative to the point's."""

    aim: float
    w: Array
    states: tuple[State, ...]
    change: Array
    Z: Array
    o: Array


class Conditions:
    """For the blocks of `outputs`. If the target's spread is among them, it comes last. `barrier` is the first μ."""

    def __init__(self, outputs: Outputs, barrier: float) -> None:
        self.first_barrier, self.least_cost = barrier, ROUNDING * barrier
        self.outputs, self.groups, self.program = outputs, outputs.groups, outputs.program
        self.scale, (N, n, m) = np.empty(outputs.total), self.program.stages.B.shape
        for group, own in outputs.each(self.scale):
            own[:] = 1 / group.response[:, None]
        steps = np.concatenate([outputs.chain.step, outputs.pairing.step[outputs.pairing.first]])
        self.plan = linear.plan(N, n, m, outputs.total, len(outputs.of_spread), int(np.bincount(steps).max()))

    def multipliers(self, states: tuple[State, ...], o: Array) -> Array:
        each = zip(self.groups, states, self.outputs.split(o), strict=True)
        return np.concatenate([group.multipliers(state, x).ravel() for group, state, x in each])

    def point(self, spread: Spread | None, w: Array, states: tuple[State, ...], barrier: float) -> Point:
        if spread:
            spread = spread._replace(frame=self.outputs.means.about(spread.frame, w))
        o, rows = self.outputs.of(spread.frame if spread else None, w)
        each = zip(self.groups, states, self.outputs.split(o), strict=True)
        states = tuple(group.corrected(state, x) for group, state, x in each)
        return Point(spread, w, states, barrier, o, rows, self.multipliers(states, o))

    def start(self, frame: Frame | None, barrier: float) -> Point:
        """The free means, blocks that are centred about the `frame`, and the spread that their weights lead to."""
        w, spread = np.zeros(self.outputs.means.descent.shape), None
        frame = frame and self.outputs.means.about(frame, w)
        o, rows = self.outputs.of(frame, w)
        states = tuple(group.start(x, barrier) for group, x in self.outputs.each(o))
        if frame:
            weights = frame.weights + self.outputs.weights(self.multipliers(states, o), rows)
            spread = centred(frame, weights, self.program.epsilon + barrier)
        return self.point(spread, w, states, barrier)

    def terminal(self, point: Point) -> Array:
        """The whitened F."""
        target = self.program.target
        return unpack(point.states[-1][1][0], target.size) if target.size and point.spread else 0 * target.identity

    def epsilon(self, point: Point) -> float:
        """ε, or what stands in for 0 where the target needs noise."""
        program = self.program
        if program.epsilon or not point.spread or program.target.may_be_slack:
            return program.epsilon
        frame = point.spread.frame
        return (
            frame.regularization(self.terminal(point)) if frame.noise_share() >= program.convention.NOISE_SHARE else 0.0
        )

    def restored(self, point: Point) -> Point:
        """The point, or one nearby that meets the constraints better."""
        with suppress(LinAlgError):
            newton = Newton(self, point)
            while (following := Newton(self, newton.restored())).violation() < newton.violation() / 2:
                newton, point = following, following.point
        return point

    def purified(self, point: Point) -> Point | None:
        """At ε = 0, a target may want more variance than a corner lets through. The path then amplifies a vanishing
        state by gains that float64 cannot land with, and its limit has noise in their place."""
        level = self.epsilon(point)
        if self.program.epsilon or not (level and point.spread and (frame := point.spread.frame.unamplified())):
            return None
        Z = np.broadcast_to((level + point.barrier) * np.eye(frame.C.shape[1]), frame.C.shape)
        return self.point(Spread(frame, Z), point.w, point.states, point.barrier)

    def path(self, point: Point) -> Array:
        """The means of (x, u). Far from the free optimum they are small differences, whose rounding may cross a
        constraint. One step of iterative refinement then takes them back."""
        outputs, o, terms = self.outputs, point.o.copy(), np.abs(point.o)
        path = outputs.means.absolute(point.w)
        o[outputs.of_mean], terms[outputs.of_mean] = outputs.along(path)
        if any(
            (group.violation(x) > ROUNDING / 16 * size.sum(axis=1)).any() for group, x, size in outputs.each(o, terms)
        ):
            with suppress(LinAlgError):
                return path + outputs.means.change(Newton(self, point._replace(o=o)).restoration()[0])
        return path

    def objective(self, point: Point) -> float:
        """The cost, less a constant."""
        program, means = self.program, self.outputs.means
        twice = np.square(point.w - means.descent).sum()
        if point.spread:
            frame = point.spread.frame
            twice += np.einsum("kii->", frame.weights)
            twice -= program.epsilon and 2 * program.epsilon * np.linalg.slogdet(frame.C)[1].sum()
        return float(twice) / 2 + sum(group.cost(o) for group, o in self.outputs.each(point.o))

    def linearized(self, point: Point) -> "Newton":
        return Newton(self, point)


class Newton:
    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.conditions, self.point, self.outputs = conditions, point, conditions.outputs
        outputs, means = conditions.outputs, conditions.outputs.means
        each = zip(conditions.groups, point.states, outputs.split(point.o), strict=True)
        # If a soft target stiffened with a rising μ, it would never give way to the constraints.
        barrier = min(point.barrier, conditions.first_barrier)
        self.locals = [group.linearized(state, o, barrier) for group, state, o in each]
        self.gap, self.degree = sum(local.gap for local in self.locals), sum(local.degree for local in self.locals)
        self.barrier = point.barrier
        self.descent = means.descent - point.w - outputs.gradient(point.y)
        self.epsilon, self.deviation = conditions.epsilon(point), 0.0
        self.spread_cost = self.epsilon * point.w.size + conditions.least_cost

        chains: list[Chain] = [outputs.chain]
        scale, self.joined = conditions.scale.copy(), None
        if point.spread:
            frame, level = point.spread.frame, self.epsilon + point.barrier
            self.weights = frame.weights
            self.spread_cost += float(np.einsum("kii->", self.weights))
            self.spread = Linearized(point.spread, self.weights + outputs.weights(point.y, point.rows), level)
            self.chain = SpreadChain(outputs.of_spread, outputs.pairing, frame.terms, point.rows, self.spread.white)
            self.deviation, sigmas = self.spread.deviation, lengths(point.rows)
            sizes = sigmas[outputs.pairing.first] * sigmas[outputs.pairing.second]
            scale[outputs.of_spread] = np.where(sizes > 0, np.sqrt(level) / sizes, 1.0)
            self.degree += point.w.size
            chains += [self.chain] * bool(len(sizes))
            if frame.terms.ndim == 4:
                self.joined = Joined(outputs, self.chain, frame, self.spread.P, conditions.terminal(point))
                chains, self.descent = [self.joined], self.descent - self.joined.gradient
        for local, own in zip(self.locals, outputs.split(scale), strict=True):
            np.minimum(own, local.magnitude / np.sqrt(self.barrier), out=own)
        equations = [(span, x.on_outputs, x.on_multipliers) for span, x in zip(outputs.spans, self.locals, strict=True)]
        self.solver, self.chains = conditions.plan.solver(System(chains, equations, scale)), len(chains)
        self._border()
        # Twice the cost that the errors are measured against.
        self.cost = means.effort + float(np.square(point.w).sum()) + self.spread_cost
        self.residual = gap = max(self.gap, point.barrier) / self.cost
        if gap <= _FAR:
            self.residual = max(violation := self.violation(), gap)
            if violation > max(gap / _OUTRUN, _MET):
                self.deviation = max(self.deviation, 1.0)

    def _free(self, aim: float) -> list[Array]:
        return [
            self.descent,
            *([self.spread.descent(self.epsilon + aim) * self.chain.lengths] if self.point.spread else []),
        ]

    def _solved(self, free: list[Array], right: Array) -> list[Array]:
        """Δy, Δo, and the inputs of the means and of the spread."""
        if self.joined:
            y, o, (both,) = self.solver.solve([self.joined.inputs(*free)], right)
            return [y, o, *self.joined.split(both)]
        y, o, inputs = self.solver.solve(free[: self.chains], right)
        return [y, o, *inputs, *free[self.chains :]]

    def _border(self) -> None:
        """The response to each unknown that a whole group shares, and their own small system."""
        borders = {index: local.border for index, local in enumerate(self.locals) if local.border}
        self.bordered, (columns, self.rows) = list(borders), np.zeros((2, len(borders), self.outputs.total))
        for column, row, (index, border) in zip(columns, self.rows, borders.items(), strict=True):
            column[self.outputs.spans[index]], row[self.outputs.spans[index]] = (
                border.column.ravel(),
                border.row.ravel(),
            )
        self.columns = [self._solved([w * 0 for w in self._free(0.0)], -column) for column in columns]
        if borders:
            corners = np.diag([border.corner for border in borders.values()])
            self.complement = corners + self.rows @ np.column_stack([column[0] for column in self.columns])

    def _with_border(self, free: list[Array], rights: list[tuple[Array, float]]) -> tuple[list[Array], Array]:
        """As `_solved`, for each group's right side and its border's. The shared unknowns come last."""
        found = self._solved(free, np.concatenate([right.ravel() for right, _ in rights]))
        shared = np.zeros(len(rights))
        if self.bordered:
            known = np.array([rights[index][1] for index in self.bordered]) - self.rows @ found[0]
            shared[self.bordered] = np.linalg.solve(self.complement, known)
            for amount, column in zip(shared[self.bordered], self.columns, strict=True):
                found = [x + amount * response for x, response in zip(found, column, strict=True)]
        return found, shared

    def is_saddle(self) -> bool:
        """At a minimum, a higher weight on some variances cannot raise them. This tries the dearest."""
        y, o, places = self.point.y, self.point.o, self.outputs.of_spread
        places = places[np.isin(places, np.flatnonzero(self.rows.any(axis=0)))]
        places, responses = places[np.argsort(-(y * o)[places])[:_PROBES]], []
        for place in places:
            each = zip(self.locals, self.outputs.split(1.0 * (np.arange(len(y)) == place)), strict=True)
            rights = [
                (times(x.on_multipliers, e), float(np.vdot(x.border.row, e)) if x.border else 0.0) for x, e in each
            ]
            responses.append(self._with_border([w * 0 for w in self._free(0.0)], rights)[0][1][places])
        scale = np.sqrt(y / o)[places]
        return bool(len(places) and eigenvalues(sym(scale[:, None] * responses * scale))[-1] > _ELASTIC)

    def step(self, aim: float, predictor: Step | None = None, share: float = 0.0) -> Step:
        rights = [x.right(aim, predictor.states[i] if predictor else None, share) for i, x in enumerate(self.locals)]
        found, shared = self._with_border(self._free(aim), rights)
        y, o, w, *inputs = found
        each = zip(self.locals, self.outputs.split(y), self.outputs.split(o), shared, strict=True)
        states = tuple(local.step(y, o, amount) for local, y, o, amount in each)
        if not inputs:
            return Step(aim, w, states, w[:0], w[:0], o)
        change = self.spread.white.mT @ inputs[0] / self.chain.lengths
        return Step(aim, w, states, change, self.spread.Z_step(change, self.epsilon + aim), o)

    def restoration(self) -> list[Array]:
        """The least change of the means' and the spread's inputs that removes the primal residuals."""
        known = np.concatenate([local.known.ravel() for local in self.locals])
        return self._solved([x * 0 for x in self._free(0.0)], -known)[2:]

    def restored(self) -> Point:
        """The nearest point that meets the constraints. Where the cost is flat, rounding keeps Newton's own steps too
        long for that, by their second-order term."""
        point, (w, *inputs) = self.point, self.restoration()
        spread = point.spread
        if spread:
            gain, noise = np.split(self.spread.white.mT @ inputs[0] / self.chain.lengths, [self.spread.n], axis=2)
            factor = np.linalg.cholesky(np.eye(noise.shape[1]) + sym(noise))
            spread = Spread(spread.frame.changed(gain, factor), factor.mT @ spread.Z @ factor)
        return self.conditions.point(spread, point.w + w, point.states, point.barrier)

    def violation(self) -> float:
        """The largest violation, relatively."""
        violations = [local.error for local in self.locals]
        for group, o in self.outputs.each(self.point.o):
            size = np.abs(o[:, : group.means]).sum(axis=1) + group.margin(o) + group.response * np.sqrt(self.cost)
            violations.append((group.violation(o) / size).max())
        return float(np.max(violations))

    def error(self, predictor: Step) -> float:
        """The residual, or the predictor's largest change to any one input at any one step, relatively."""
        if self.residual > _FAR:
            return float(np.sqrt(self.residual))  # a cost fixes a policy to its square root
        point, means, program = self.point, self.outputs.means, self.conditions.program
        n, errors = program.problem.n, [self.residual]
        sigma: Array | float = 0.0

        def size(own: Array, cost: float) -> Array:
            return np.asarray(own + _OF_PEAK * own.max(axis=0) + _OF_COST * np.sqrt(cost) * means.unit)

        if point.spread:
            frame, gain, noise = point.spread.frame, predictor.change[..., :n], predictor.change[..., n:]
            K, C = program.restored(frame.K, frame.C)
            sigma = size(np.hypot(lengths(K @ frame.T[:-1]), lengths(C)), self.spread_cost)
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
        own = -float(eigenvalues(step.Z).min()) if self.point.spread else 0.0
        return max(own, *(local.fall(state) for local, state in zip(self.locals, step.states, strict=True)))

    def moved(self, step: Step, length: float) -> Point | None:
        point, spread = self.point, None
        states = tuple(
            tuple(x + length * change for x, change in zip(*both, strict=True))
            for both in zip(point.states, step.states, strict=True)
        )
        barrier = (1 - length) * point.barrier + length * step.aim
        try:
            if point.spread:
                weights = self.weights + self.outputs.weights(self.conditions.multipliers(states, point.o), point.rows)
                levels = self.epsilon + step.aim, self.epsilon + barrier
                if not (spread := self.spread.moved(step.change, step.Z, length, weights, levels)):
                    return None
            found = self.conditions.point(spread, point.w + length * step.w, states, barrier)
        except LinAlgError:
            return None
        if not spread:
            return found
        growth = (found.o / (point.o + length * np.maximum(step.o, 0) + TINY))[self.outputs.of_variance]
        return found if is_near(growth.max(initial=0.0) / _MOST_GROWTH, 0.0, length) else None
