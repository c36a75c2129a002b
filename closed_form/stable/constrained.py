"""With constraints: a primal–dual interior-point method over the multipliers, with the Riccati sweep inside.

Given its multipliers, the Lagrangian is an LQR problem, so the policy is never an unknown. A wall is
mean + q·τ + slack = b with the multiplier λ. Its variance carries the weight λq/τ, and τ = σ at the optimum.
The path starts at a level so high that the constraints, moved out of the way, hardly act.
It moves them back as the level falls.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.linalg import LinAlgError

from .. import vanishing
from ..arithmetic import EPS, TINY, Floats, cholesky, inv, sym
from .limits import Block, Bound, Pin, Pulled, Soft
from .newton import Walls, newton_step
from .probes import Base, Pairs, Priced, Probes, basis, noise_roots, packed
from .spec import Spec
from .system import System, late_reach

# Shares of the effort. The path ends at the first. Below the second, a bound's slack and weight may cross zero, since
# float64 cannot hold their smallest eigenvalues. Below the third, the square is completed at each point.
_END, _CROSSING, _RECENTRING = 1e-18, 1e-9, 1e-3
# Rounding can stop the path short of its end. Past this share of the effort, the error estimate says what that cost.
_FAR_ENOUGH = 1e-10
# σ has a corner at zero, which is rounded off at this share of the spread that the effort buys.
_CORNER = 1e-11
# At ε = 0, noise with less than this share of the terminal variance is dropped.
_SILENT = 1e-11
# A wall starts this many standard deviations away, or as many as there are walls, so that together they hardly act.
_ROOMY = 10.0
# The first level is at least this many times the means' effort, which the walls' multipliers may come to match.
_OUTWEIGHS = 30.0
_TO_BOUNDARY, _ON_PATH, _TANGENT = 0.9999, 5e-2, 0.6
_LONGEST_STRIDE, _FIRST_STRIDE, _SHORTEST_STRIDE = 1e-3, 0.1, 0.9
# A step this short shows that the stride was too long.
_JAMMED = 0.03
_PATIENCE, _FIRST_PATIENCE, _MAX_STEPS = 7, 30, 500
_CONVERGED, _BITS = 1e-13, 192


class Stalled(LinAlgError):
    """The path has no end in sight, as happens when the constraints conflict. `point` is how far it came."""

    def __init__(self, message: str, point: "Point") -> None:
        super().__init__(message)
        self.point = point


@dataclass(frozen=True)
class Point:
    """`added` holds the weights that the policy's base does not, and `epsilon` is the entropy's weight there."""

    pulls: Floats
    sigmas: Floats
    slacks: Floats
    blocks: tuple[Block, ...]
    added: Floats
    policy: Priced
    epsilon: float


class Dual:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.system = spec, System.of(spec, pins=False)
        self.system = self.system if spec.epsilon else self.system.on_occurring_states()
        self.walls, self.tubes, self.points = (
            [x for x in spec.limits if x.kind == kind] for kind in ("chance", "covariance", "mean")
        )
        self.pulled, self.noise = Pulled(spec, self.walls, self.points), noise_roots(self.system)
        self.bounds = np.array([wall.bound[0] for wall in self.walls])
        self.quantiles = np.array([wall.quantile for wall in self.walls])
        self.tube_whites = [inv(cholesky(tube.bound)) for tube in self.tubes]
        self.steps, self.turn = 0, np.eye(len(self.system.white))
        self.compliance: Floats = np.zeros(len(self.walls))
        self.corners = self.shifts = self.compliance
        self.first_level = 0.0
        self._arrange()

    def _arrange(self) -> None:
        """The rows: the walls', the tubes', the pinned directions', and the target's in the axes `turn`."""
        spec, system, (N, n, m) = self.spec, self.system, self.spec.B.shape
        pins = (system.target.pinned @ spec.outputs)[: 0 if spec.epsilon else None]
        reach = late_reach(spec, pins)
        groups = [(wall.step, wall.on_input, wall.rows) for wall in self.walls]
        groups += [(x.step, x.on_input, white @ x.rows) for x, white in zip(self.tubes, self.tube_whites, strict=True)]
        ends = pins[reach > 0] / np.sqrt(reach[reach > 0])[:, None], self.turn.T @ system.white
        self.has_pins = bool(len(ends[0]))
        groups += [(N, False, rows) for rows in ends if len(rows)]
        sizes, probes = [len(rows) for _, _, rows in groups], Probes.of(groups, n, m)
        self.sizes, self.pairs, self.base = sizes[len(self.walls) :], Pairs.of(sizes), Base.of(system, probes)
        edges = np.cumsum([len(self.walls), *(len(basis(size)) for size in self.sizes)])
        self.places = list(map(slice, edges, edges[1:]))
        first, second, factor = self.pairs
        self.unseen = np.zeros(len(first))
        if system.filter:  # the state is its estimate plus an independent error
            errors = np.concatenate([system.filter.errors, np.zeros((1, n, n))])[probes.step[first]]
            self.unseen = (
                2 * factor * np.einsum("pi,pij,pj->p", probes.on_state[first], errors, probes.on_state[second])
            )

    def _priced(self, base: Base, added: Floats) -> Priced:
        return Priced(self.system, self.noise, base, self.pairs, added)

    def _moments(self, policy: Priced, epsilon: float) -> tuple[Floats, list[Floats]]:
        """The walls' variances, and each block's covariance."""
        pairs = policy.of_rest + epsilon * policy.of_noise + self.unseen
        return pairs[: len(self.walls)] + self.corners, self._unpacked(pairs)

    def _unpacked(self, pairs: Floats) -> list[Floats]:
        return [np.tensordot(pairs[place], basis(size), 1) for place, size in zip(self.places, self.sizes, strict=True)]

    def effort(self, policy: Priced, epsilon: float) -> float:
        """Twice the quadratic cost about the means, for each input and step."""
        Sigma, cost, (N, m, n) = policy.covariances(epsilon), self.base.cost, policy.K.shape
        both = np.concatenate([np.broadcast_to(np.eye(n), (N, n, n)), policy.K], axis=1)
        spent = np.sum(cost[:-1] @ both * (both @ Sigma[:-1])) + np.sum(cost[-1, :n, :n] * Sigma[-1])
        return float(max(0.0, float(spent + epsilon * np.sum(cost[:-1, n:, n:] @ policy.C * policy.C))) / (N * m))

    def noise_share(self, point: Point) -> float:
        if not len(self.turn) or self.system.target.route == "bound":  # neither ever gains from noise
            return 0.0
        whole, noise = self._moments(point.policy, point.epsilon)[1][-1], self._unpacked(point.policy.of_noise)[-1]
        return point.epsilon * float(np.linalg.eigvals(np.linalg.pinv(whole, hermitian=True) @ noise).real.max())

    def _plain(self, level: float) -> tuple[Priced, Floats]:
        """The policy for the terminal weight level·I and no other."""
        added = np.zeros(len(self.unseen))
        if len(self.turn):
            added[self.places[-1]] = packed(level * np.eye(len(self.turn)))
        return self._priced(self.base, added), added

    def _first_level(self) -> float:
        """A level that outweighs the effort, and what it would cost to push the mean behind each wall."""
        curvature, over = np.diagonal(self.pulled.G), np.maximum(self.pulled.values - self.bounds, 0)
        level = max(
            self.spec.epsilon,
            self.system.unit_cost,
            (over**2 / np.where(curvature > 0, curvature, np.inf)).max(initial=0.0),
        )
        level = max(level, _OUTWEIGHS * self.pulled.effort)
        for _ in range(60):
            policy, size = self._plain(level)[0], len(self.turn)
            near = not size or np.linalg.eigvalsh(self._moments(policy, level)[1][-1])[-1] < size + 2
            if near and self.effort(policy, 0.0) * policy.K.shape[0] < level * _ROOMY:
                break
            level *= _ROOMY
        if size:  # the target's response is graded along the Gramian's axes
            self.turn = np.linalg.svd(
                policy.b[:, -size:].transpose(1, 0, 2).reshape(size, -1), full_matrices=policy.b[:, 0].size < size
            )[0]
            self._arrange()
        return float(level)

    def _first_blocks(self, level: float) -> list[Block]:
        def zero(size: int) -> Floats:
            return np.zeros((size, size))

        blocks: list[Block] = [Bound(*[zero(size)] * 3) for size in self.sizes[: len(self.tubes)]]
        if self.has_pins:
            blocks.append(Pin(*[zero(self.sizes[len(self.tubes)])] * 2))
        size, target = len(self.turn), self.system.target
        ends = level * np.eye(size), zero(size)
        kinds = {
            "formula": Block(*ends),
            "bound": Bound(*ends, zero(size)),
            "newton": Soft(*ends, target, target, self.turn),
        }
        return blocks + [kinds[target.route] for _ in range(size > 0)]

    def _start(self) -> Point:
        level = self.first_level = self._first_level()
        policy, _ = self._plain(level)
        variances, covariances = self._moments(policy, level)
        # Where no policy has any spread, the wall is on the mean alone.
        self.quantiles = self.quantiles * (variances > 0)
        sigmas = np.sqrt(np.where(self.quantiles > 0, variances, 1.0))
        self.compliance = variances / level
        room = self.bounds - self.pulled.values - self.quantiles * sigmas
        spread = np.sqrt(variances + level * np.diagonal(self.pulled.G))
        slacks = np.maximum(
            room, max(_ROOMY, len(room)) * (1 + self.quantiles) * np.where(spread > 0, spread, np.abs(self.bounds) + 1)
        )
        self.shifts, pulls = slacks - room, level / 2 / slacks
        blocks = tuple(block.begun(X, level) for block, X in zip(self._first_blocks(level), covariances, strict=True))
        added = self._whole(pulls, sigmas, blocks)
        return Point(pulls, sigmas, slacks, blocks, added, self._priced(self.base, added), level)

    def _whole(self, pulls: Floats, sigmas: Floats, blocks: tuple[Block, ...]) -> Floats:
        """Every weight that the multipliers put on a covariance."""
        return np.concatenate([pulls * self.quantiles / sigmas, *(packed(block.weight) for block in blocks)])

    def _room(self, point: Point, share: float) -> Floats:
        means = self.pulled.values - self.pulled.G @ point.pulls
        return cast(Floats, self.bounds + share * self.shifts - means - self.quantiles * point.sigmas)

    def _step(self, point: Point, level: float, epsilon: float, scale: float, at_edge: bool) -> tuple[Point, float]:
        self.steps += 1
        share, walls = level / self.first_level, len(self.walls)
        variances, covariances = self._moments(point.policy, epsilon)
        # At the edge of the admissible set V holds while ε falls, so the response is taken at the ε before.
        effects = point.policy.effects(point.epsilon if at_edge else epsilon)
        now = Walls(point.pulls, point.sigmas, point.slacks, self._room(point, share), self.quantiles, variances)
        blocks = [block.linearized(X, level, share) for block, X in zip(point.blocks, covariances, strict=True)]
        on_pulls, on_sigmas, on_weights, on_pairs = newton_step(now, blocks, self.pulled.G, effects, level)
        on_slacks = level / 2 / point.pulls / point.slacks - 1 - on_pulls
        parts = zip(point.blocks, covariances, self._unpacked(on_pairs), self._unpacked(on_weights), strict=True)
        goals = [block.direction(covariance, change, step, level, share) for block, covariance, change, step in parts]
        fall = -min(X.min(initial=0.0) for X in (on_pulls, on_sigmas, on_slacks))
        length = 1.0 if fall < _TO_BOUNDARY else _SHORTEST_STRIDE / fall
        if level > _CROSSING * scale:
            length = min([length, *(block.longest(goal) for block, goal in zip(point.blocks, goals, strict=True))])
        for _ in range(_PATIENCE):
            pulls, sigmas, slacks = (
                X * (1 + length * change)
                for X, change in zip(
                    (point.pulls, point.sigmas, point.slacks), (on_pulls, on_sigmas, on_slacks), strict=True
                )
            )
            with suppress(LinAlgError):
                moved = tuple(block.toward(goal, length) for block, goal in zip(point.blocks, goals, strict=True))
                if point.policy.base is self.base:  # a sum of steps would keep the rounding of the first level
                    added = self._whole(pulls, sigmas, moved)
                else:
                    added = point.added + length * on_weights
                    added[:walls] = point.added[:walls] + self.quantiles * (pulls / sigmas - point.pulls / point.sigmas)
                return Point(
                    pulls, sigmas, slacks, moved, added, self._priced(point.policy.base, added), epsilon
                ), length
            length /= 2
        raise LinAlgError("no step is admissible")

    def _misses(self, point: Point, level: float) -> tuple[float, Floats]:
        """The blocks' worst miss, and each wall's relative mismatch of τ² and σ²."""
        variances, covariances = self._moments(point.policy, point.epsilon)
        misses = [block.miss(X, level / self.first_level) for block, X in zip(point.blocks, covariances, strict=True)]
        return max(misses, default=0.0), np.abs(
            np.log(variances / point.sigmas**2, where=self.quantiles > 0, out=variances * 0)
        )

    def _centre(self, point: Point, level: float, ends: "_Ends", patience: int) -> tuple[Point, int] | None:
        with suppress(LinAlgError):
            for count in range(1, patience + 1):
                point, length = self._step(point, level, max(level, ends.epsilon), ends.scale, ends.at_edge)
                if length < _JAMMED and patience == _PATIENCE:
                    break
                miss, tangency = self._misses(point, level)
                # A wall that is far away need not know its σ well.
                tangency = tangency * np.minimum(1, _ROOMY * self.quantiles * point.sigmas / point.slacks)
                products = 2 * point.pulls * point.slacks / level
                if (
                    length == 1
                    and miss < _ON_PATH
                    and tangency.max(initial=0) < _TANGENT
                    and products.min(initial=1) > _ON_PATH
                ):
                    return point, count
        return None

    def _ends(self, point: Point) -> "_Ends":
        """What the path is heading for, judged from this point."""
        system, effort = self.system, self.effort(point.policy, point.epsilon)
        scale = effort + _RECENTRING * system.unit_cost
        self.corners = _CORNER**2 * self.compliance * scale
        if self.spec.epsilon or self.noise_share(point) < vanishing.NOISE_SHARE:
            return _Ends(self.spec.epsilon, scale, False)
        price = np.inf if system.has_free_input else -np.linalg.eigvalsh(point.blocks[-1].weight)[0]
        return _Ends(vanishing.level(effort, float(price), system.unit_cost), scale, price > point.epsilon)

    def solve(self) -> tuple[Point, float]:
        """The path's last point, and an estimate of its error."""
        start = self._start()
        level, stride, ends = self.first_level, _FIRST_STRIDE, self._ends(start)
        if not (centred := self._centre(start, level, ends, _FIRST_PATIENCE)):
            raise Stalled("Newton's method cannot join the central path", start)
        point = centred[0]
        while level > _END * ends.scale * (1 + _ON_PATH):
            lower = max(level * stride, _END * ends.scale)
            if centred := self._centre(point, lower, ends, _PATIENCE):
                point, level = centred[0], lower
                stride = max(stride ** {1: 1.6, 2: 1.2, 3: 1.0}.get(centred[1], 0.8), _LONGEST_STRIDE)
                ends = self._ends(point)
                point = self._recentred(point) if level < _RECENTRING * ends.scale else point
            elif (stride := stride**0.5) > _SHORTEST_STRIDE or self.steps > _MAX_STEPS:
                if level < _FAR_ENOUGH * ends.scale:
                    break
                raise Stalled(
                    f"the central path stalls at a level of {level:.1e}, as it does where constraints conflict", point
                )
        return self._converge(self._refreshed(point, ends), level, ends)

    def _recentred(self, point: Point) -> Point:
        """Weights of 1e11 at a corner, or an H near zero, would swamp a sweep from the whole weights."""
        point.policy.base = point.policy.recentred()
        return replace(point, added=point.added * 0)

    def _refreshed(self, point: Point, ends: "_Ends") -> Point:
        """A huge weight on a state has left its rounding in the base. One precise sweep from the data removes it."""
        whole = self._whole(point.pulls, point.sigmas, point.blocks)
        on_walls = whole[: len(self.walls)]
        on_states = np.array([not wall.on_input for wall in self.walls], dtype=bool)
        if not self.has_pins and EPS * (on_walls * self.compliance)[on_states].max(initial=0.0) < _CONVERGED:
            return point
        with suppress(LinAlgError):
            return self._recentred(
                replace(point, policy=Priced(self.system, self.noise, self.base, self.pairs, whole, _BITS))
            )
        return point

    def _error(self, point: Point, level: float, ends: "_Ends") -> float:
        miss, tangency = self._misses(point, level)
        usual = np.sqrt(self.compliance * ends.scale) + TINY
        terms = usual + np.abs(self.bounds) + np.abs(self.pulled.values)
        off = np.abs(self._room(point, 0.0) - point.slacks) / terms
        # At a corner σ is mostly rounding, and its mismatch counts only as far as σ is of the usual size.
        tangency = tangency * np.minimum(point.sigmas / usual, 1) * (point.slacks < usual)
        # A multiplier can lag behind the level, and still push where its constraint has room.
        lags = [block.lag(level, ends.scale) for block in point.blocks]
        lags.append((point.pulls * point.slacks - level / 2).max(initial=0) / ends.scale)
        return float(max(miss, tangency.max(initial=0), off.max(initial=0), *lags))

    def _converge(self, point: Point, level: float, ends: "_Ends") -> tuple[Point, float]:
        best, least = point, np.inf
        with suppress(LinAlgError):
            for _ in range(2 * _PATIENCE):
                error, before = self._error(point, level, ends), least
                best, least = (point, error) if error < least else (best, least)
                if error < _CONVERGED or (before / 2 < error and least < _CONVERGED**0.75):
                    break
                point = self._recentred(self._step(point, level, max(level, ends.epsilon), ends.scale, False)[0])
                ends = self._ends(point)
        return best, least

    def multipliers(self, point: Point) -> tuple[tuple[Floats, float], ...]:
        """In the order of the limits: each one's multiplier, and a wall's weight ρ on its variance."""
        walls = zip(point.pulls[:, None], point.pulls * self.quantiles / point.sigmas / 2, strict=True)
        tubes = (
            (sym(white.T @ block.weight @ white) / 2, 0.0)
            for white, block in zip(self.tube_whites, point.blocks, strict=False)
        )
        prices = np.split(self.pulled.path(point.pulls)[2], np.cumsum([len(limit.rows) for limit in self.points]))
        kinds = {"chance": walls, "covariance": tubes, "mean": ((price, 0.0) for price in prices)}
        return tuple(next(kinds[limit.kind]) for limit in self.spec.limits)

    def terminal_weight(self, point: Point) -> Floats:
        return self.turn @ point.blocks[-1].weight @ self.turn.T if len(self.turn) else self.turn

    def final_epsilon(self, point: Point) -> float:
        return self.spec.epsilon or point.epsilon * (self.noise_share(point) > _SILENT)


@dataclass(frozen=True)
class _Ends:
    """The ε at which the entropy's weight stops falling, the effort, and whether F is near its domain's edge."""

    epsilon: float
    scale: float
    at_edge: bool
