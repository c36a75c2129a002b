"""The Newton system in the multipliers, eliminated one step at a time. The cost is linear in N.

It is the recursion of a Kalman smoother: G is the Gramian of the chains' state given the blocks so far, and each step's
blocks are its measurements. Unlike a Riccati recursion on the weights, it takes equations as they are.
Off the central path the blocks are not symmetric, and neither is G.
"""

import numpy as np
from numpy.linalg import LinAlgError

from ...numerics import Array, Indices, recursions, times
from .chains import PROXIMAL, Recursion, System


def _slots(step: Indices) -> Indices:
    """The place of each output among those of its step."""
    rank = step.argsort(kind="stable").argsort()
    return rank - np.searchsorted(np.sort(step), step)


def _stretched(part: Recursion, entries: Indices, length: int) -> Recursion:
    """On the state (ξ, w), which takes the input of step k at `entries`[k] and otherwise stands still."""
    _, d, inputs = part.B.shape
    A = np.tile(np.eye(d + inputs), (length, 1, 1))
    B = np.zeros((length, d + inputs, inputs))
    A[entries] = 0
    B[entries[:-1], d:] = np.eye(inputs)
    A[entries[1:], :d] = np.concatenate([part.A, part.B], axis=2)
    return Recursion(A, B, np.hstack([part.e, part.g]), part.g * 0)


class Stagewise:
    """Each step maps (ξ, w) to (Δo, ξ⁺) by [`of_state`, `of_input`], with its outputs padded to one `width`.

    With a `chunk`, a step's blocks are measured about so many outputs at a time, each lot at a step of its own. The
    cost is then linear in the number of faces too.
    """

    def __init__(self, system: System, chunk: int = 0) -> None:
        step = system.step
        parts = [chain.recursion() for chain in system.chains]
        N = len(parts[0].A)
        self.entries = np.arange(N + 1)
        if chunk:
            lot = _slots(step) // chunk
            lots = np.zeros(N + 1, dtype=int)
            for place, *_ in system.equations:  # a block stays whole
                lot[place] = lot[place[:, :1]]
            np.maximum.at(lots, step, lot + 1)
            self.entries += np.cumsum(lots) - lots
            step = self.entries[step] + 1 + lot
            N = self.entries[-1] + 1 + lots[-1]
            parts = [_stretched(part, self.entries, N) for part in parts]
        counts = np.bincount(step, minlength=N + 1)
        slot = _slots(step)
        self.where = step, slot
        self.width = width = int(counts.max())

        d, inputs = (sum(part.B.shape[axis] for part in parts) for axis in (1, 2))
        self.of_state = np.zeros((N + 1, width + d, d))
        self.of_input = np.zeros((N + 1, width + d, inputs))
        states = own = slice(0, 0)
        for (A, B, e, g), chain in zip(parts, system.chains, strict=True):
            states = slice(states.stop, states.stop + B.shape[1])
            own = slice(own.stop, own.stop + B.shape[2])
            self.of_state[:N, width:][:, states, states] = A
            self.of_input[:N, width:][:, states, own] = B
            k = step[chain.place]
            i = slot[chain.place]
            self.of_state[k, i, states] = e
            self.of_input[k, i, own] = g
        self.on_outputs, on_multipliers = np.zeros((2, N + 1, width, width))
        for place, *blocks in system.equations:
            at = step[place, None], slot[place, None], slot[place[:, None]]
            self.on_outputs[at], on_multipliers[at] = blocks
        scale = np.zeros((N + 1, width))
        scale[self.where] = system.scale
        self._eliminate(counts.tolist(), on_multipliers, scale)

    def _eliminate(self, counts: list[int], on_multipliers: Array, scale: Array) -> None:
        from scipy.linalg import lapack

        width = self.width
        d = self.of_state.shape[2]
        self.inverses = np.zeros(on_multipliers.shape)
        self.back = np.zeros((len(counts), width, d))
        self.cross = np.zeros((len(counts), d, width))
        G = np.zeros((d, d))
        damped = 1 + PROXIMAL * np.eye(width)
        for k, (count, state, pushes) in enumerate(zip(counts, self.of_state, self.of_input, strict=True)):
            joint = state.dot(G).dot(state.T) + pushes.dot(pushes.T)
            G = joint[width:, width:]
            if not count:
                continue
            own = slice(count)
            cross = joint[width:, :count]
            outputs = self.on_outputs[k, own, own]
            size = scale[k, own]
            pivot = (on_multipliers[k, own, own] - outputs.dot(joint[own, own] * damped[own, own])) * size
            rows = 1 / np.abs(pivot).max(axis=1)
            *_, inverse, singular = lapack.dgesv(pivot * rows[:, None], np.diag(rows))
            if singular:
                raise LinAlgError
            self.inverses[k, own, own] = inverse = inverse * size[:, None]
            self.back[k, own] = inverse.dot(outputs.dot(joint[own, width:]))
            self.cross[k, :, own] = cross
            G = G + cross.dot(self.back[k, own])
        e = self.of_state[:, :width]
        A = self.of_state[:, width:]
        self.innovation = self.inverses @ (self.on_outputs @ e)
        self.forward = A + self.cross @ self.innovation
        self.backward = A + self.back.mT @ e

    def solve(self, free: list[Array], right: Array) -> tuple[Array, Array, list[Array]]:
        """Δy, Δo, and each chain's inputs."""
        width = self.width
        N = len(self.cross) - 1
        e = self.of_state[:, :width]
        A = self.of_state[:, width:]
        zero = np.zeros(self.of_state.shape[2])
        w = np.zeros((N + 1, self.of_input.shape[2]))
        known = np.zeros((N + 1, width))
        steps = self.entries[:-1]
        w[steps] = np.hstack([x.reshape(len(x), -1) for x in free])
        known[self.where] = right
        pushed = times(self.of_input, w)
        y = times(self.inverses, known - times(self.on_outputs, pushed[:, :width]))
        predicted = recursions.forward(self.forward[:N], zero, (pushed[:, width:] - times(self.cross, y))[:N])
        y -= times(self.innovation, predicted)
        costates = recursions.costates(self.backward, np.vstack([times(e.mT, y), zero]))
        y += times(self.back, costates)
        w -= times(self.of_input.mT, np.hstack([y, costates]))
        pushed = times(self.of_input, w)
        o = pushed[:, :width] + times(e, recursions.forward(A[:N], zero, pushed[:N, width:]))
        parts = np.split(w[steps], np.cumsum([x[0].size for x in free])[:-1], axis=1)
        return y[self.where], o[self.where], [part.reshape(x.shape) for part, x in zip(parts, free, strict=True)]
