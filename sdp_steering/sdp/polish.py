"""From a guess to the last digits, without constraints: follow the central path down to ε, then iterate Newton."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from ..model.errors import SolverFailed
from ..model.problem import sweep_work
from ..numerics.arrays import TINY
from ..numerics.linalg import norms, reach_axes
from ..numerics.wide import FLOAT_BITS, lift, lower, precision
from .newton import Exact, Iterate, Step, advance, direction, lengths_of
from .path import ARRIVED, FIRST_PATIENCE, Progress, follow, is_centred, last_level
from .program import Program
from .scaling import Frame, Guess, guess

# Newton's step estimates the error before it is taken. Below CONVERGED the next would be rounding.
CONVERGED, ACCEPTED = 1e-11, 1e-8
# Steps below this are in Newton's quadratic phase, so one that gains little has met rounding.
_QUADRATIC = 1e-5
_SMALL_STEP = 0.1
# The factors by which the first level rises, until the path can be joined.
_RESTARTS = (1.0, 1e2, 1e4, 1e7)
# A float64 answer short of CONVERGED is redone in high precision up to the first size; a failure, the second.
_CHEAP_WORK, _MAX_PRECISE_WORK, _BITS = 3e5, 1e7, 192
# At ε = 0, noise with this share of the terminal variance is likely not needed, and Newton may try without it.
_NEGLIGIBLE = 1e-5
# Scales the noise down to nothing, while it still serves as the inputs' coordinates.
_SILENT = 1e-30


def ladder(program: Program) -> list[tuple[int, float]]:
    """The precisions to compute residuals in, each with the error at which its answer is accepted."""
    work = sweep_work(program.problem)
    first = (FLOAT_BITS, CONVERGED if work < _CHEAP_WORK else ACCEPTED / 10)
    return [first, (_BITS, ACCEPTED)] if work <= _MAX_PRECISE_WORK else [(FLOAT_BITS, ACCEPTED)]


def first_point(start: Guess) -> Iterate:
    frame, level, target = start.frame, start.level, start.frame.program.target
    Z = np.broadcast_to(level * np.eye(frame.C.shape[1]), frame.C.shape)
    return Iterate(frame, Z, level * np.eye(len(target.white)), target.first_cone(level))


def _lifted(point: Iterate, bits: int) -> Iterate:
    if bits == FLOAT_BITS:
        return point
    frame = Frame(point.frame.program, lift(point.frame.K, bits), point.frame.C)
    return Iterate(frame, point.Z, lift(point.F, bits), None if point.S is None else lift(point.S, bits))


def polish(start: Guess) -> Progress[Iterate]:
    """The optimal moments. Residuals go to high precision when float64 stalls."""
    program, cause = start.frame.program, ""
    progress = Progress(first_point(start), start.level)
    for bits, goal in ladder(program):
        with precision(bits):
            progress.point, progress.bits = _lifted(progress.point, bits), bits
            try:
                end = _Polish(Exact(program, bits), progress).run()
            except LinAlgError as error:
                cause = f"{str(error).lower()} at epsilon = {max(progress.level, program.epsilon):.1e}"
                continue
            if end.error <= goal:
                return end
            cause = f"Newton's steps stall at a relative size of {end.error:.1e}"
    raise SolverFailed(f"the polish did not converge in {progress.steps} steps: {cause}")


class _Polish:
    """One attempt, in one arithmetic."""

    def __init__(self, data: Exact, progress: Progress[Iterate]) -> None:
        self.data, self.progress, self.program = data, progress, progress.point.frame.program
        self.silent: Progress[Iterate] | None = None
        self.negligible = _NEGLIGIBLE

    def run(self) -> Progress[Iterate]:
        self._join_path()
        follow(self.progress, self._centre, self._lowest)
        if self.silent:
            return self.silent
        end = self._converge()
        if not self.program.epsilon and end.point.frame.noise_share() < self.program.convention.NOISE_SHARE:
            return self._without_noise(end.point) or end
        return end

    def _step(self, point: Iterate, level: float, barrier: float) -> Step:
        step = direction(self.data, point, level, barrier)
        self.progress.steps += 1
        if not np.isfinite(step.X).all():
            raise LinAlgError("the Newton system overflows")
        return step

    def _centre(self, point: Iterate, barrier: float, patience: int) -> tuple[Iterate, int] | None:
        # F is still settling, so the stand-in for ε = 0 is taken from the last centred point.
        level = max(barrier, last_level(self.progress.point))
        for count in range(1, patience + 1):
            step = self._step(point, level, barrier)
            lengths = lengths_of(point, step, bound_is_free=False)
            point = advance(point, step, *lengths)
            if min(lengths) == 1 and is_centred(point, step, level):
                return point, count
        return None

    def _join_path(self) -> None:
        """Centre the first point. Near a noise floor the effort outweighs the barrier, which then needs more weight."""
        progress = self.progress
        for factor in _RESTARTS:
            with suppress(LinAlgError):
                if factor > 1:
                    start = guess(self.program, progress.level * factor)
                    point, level = _lifted(first_point(start), self.data.bits), start.level
                else:
                    point, level = progress.point, progress.level
                if centred := self._centre(point, level, FIRST_PATIENCE):
                    progress.point, progress.level = centred[0], level
                    return
        raise LinAlgError("the steps shrink to nothing")

    def _is_settled(self, point: Iterate, barrier: float) -> bool:
        if point.S is None:
            return True
        frame = point.frame
        reach = reach_axes(frame.pushes @ np.linalg.cholesky(np.linalg.inv(point.Z)))[1][0]
        return self.program.target.is_settled(lower(point.F), lower(point.S), barrier, 1 / (reach**2 + TINY))

    def _lowest(self, point: Iterate, barrier: float) -> float | None:
        last = last_level(point)
        if barrier <= ARRIVED * last:
            return None if self._is_settled(point, barrier) else 0.0
        share = np.inf if self.program.epsilon else point.frame.noise_share()
        if share < self.negligible and self._is_settled(point, barrier):
            self.silent, self.negligible = self._without_noise(point), share * _NEGLIGIBLE
        return None if self.silent else last

    def _converge(self) -> Progress[Iterate]:
        def move(point: Iterate, step: Step) -> Iterate:
            # Near the end the step is taken in K itself. A slow mode's variance, which a step in X can raise
            # only by half, then follows at once.
            n, X = point.frame.K.shape[2], step.X.copy()
            if norms(X[:, n:]).max() < _SMALL_STEP:
                X[:, :n, :n] = 0
            step = replace(step, X=X)
            return advance(point, step, *lengths_of(point, step, bound_is_free=True))

        point, error = self._iterate(self.progress.point, last_level, move)
        return replace(self.progress, point=point, error=error, epsilon=last_level(point))

    def _iterate(
        self, point: Iterate, level: Callable[[Iterate], float], move: Callable[[Iterate, Step], Iterate]
    ) -> tuple[Iterate, float]:
        """Newton's method to the end, and the error of the point that it returns."""
        best, least, stalled = point, np.inf, 0
        for _ in range(30):
            step = self._step(point, level(point), 0.0)
            error = max(step.size, step.miss)
            if error <= CONVERGED:
                best, least = move(point, step), error
                break
            stalled += least / 2 < error and least < _QUADRATIC
            best, least = (point, error) if error < least else (best, least)
            if stalled > (3 if self.data.bits > FLOAT_BITS and least > ACCEPTED / 10 else 0):
                break
            point = move(point, step)
        if best.S is not None and self.program.target.has_signed_weight:
            F, S = lower(best.F), lower(best.S)
            if min(np.linalg.eigvalsh(F)[0] / (np.abs(F).max() + TINY), np.linalg.eigvalsh(S)[0]) < -ACCEPTED / 10:
                raise LinAlgError("the bound's multiplier or slack is negative")
        return best, least

    def _without_noise(self, noisy: Iterate) -> Progress[Iterate] | None:
        """At ε = 0, the deterministic optimum if it is near."""
        # C now only scales the inputs. With no cone to stay in, the steps are taken in K itself.
        C, n = noisy.frame.C * _SILENT, noisy.frame.K.shape[2]

        def move(point: Iterate, step: Step) -> Iterate:
            K = point.frame.gains + C @ step.X[:, n:, :n] @ point.frame.T_inv
            cone = None if point.S is None or step.S is None else point.S + step.S
            return Iterate(Frame(self.program, K, C), point.Z + step.Z, point.F + step.F, cone)

        start = replace(noisy, frame=Frame(self.program, noisy.frame.gains, C), Z=noisy.Z * _SILENT**2)
        with suppress(LinAlgError):
            point, error = self._iterate(start, lambda _: 0.0, move)
            np.linalg.cholesky(point.Z)
            if error < _QUADRATIC:  # short of the goal, it is redone in high precision
                return replace(self.progress, point=point, error=error, epsilon=0.0)
        return None
