"""The verifier. A centre and a radius go in, and an enclosure of the true optimum comes out, or NotProved.

Theorem. Let G(F) = Σ_N(F) − SigmaN for an exact target, and G(F) = FS + SF with S = SigmaN − Σ_N(F) for a bound. If a
symmetric F has G(F) = 0 and every H_k ≻ 0, and for a bound F + cS ≻ 0 with c > 0, then the LQR policy of F is optimal.

Krawczyk's test finds such an F in a ball X about a centre x: if x − Y G(x) + (I − Y G'(X))(X − x) lies inside X for
some matrix Y, then X holds a zero of G.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from . import lqr
from .balls import (
    Balls,
    NotProved,
    Stack,
    dot,
    form,
    identity,
    is_zero,
    largest_entry,
    logdet,
    mapped,
    matrix,
    number,
    solved,
)
from .lqr import Data, Path, Sweep


def triangle(X: Balls) -> Balls:
    """The upper triangle, as a column."""
    return matrix([X[pair]] for pair in combinations_with_replacement(range(X.nrows()), 2))


def symmetric(x: Balls, size: int) -> Balls:
    """From its `triangle`."""
    upper = dict(zip(combinations_with_replacement(range(size), 2), x, strict=True))
    return matrix([upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size))


def _paired(Ds: Stack, Es: Stack) -> Balls:
    """The matrix of X ↦ Σ_k D_k X E_k + E_k X D_k on upper triangles, for symmetric D and E."""
    size = Ds[0].nrows()
    # Each D_k and E_k is laid out as one row.
    products = (matrix(Ds).transpose() * matrix(Es)).tolist()

    def term(i: int, j: int, a: int, b: int) -> Any:
        return products[i * size + a][b * size + j] + products[b * size + j][i * size + a]

    pairs = list(combinations_with_replacement(range(size), 2))
    return matrix([term(i, j, a, b) + (term(i, j, b, a) if a != b else 0) for a, b in pairs] for i, j in pairs)


class Landing:
    """G and its Jacobian, for every F in the ball x."""

    def __init__(self, data: Data, x: Balls) -> None:
        self.data = data
        self.F = symmetric(x, data.E.nrows())
        self.loop = lqr.sweep(data, self.F)
        self.Sigma = lqr.covariances(data, self.loop)
        self.slack = data.SigmaN - mapped(data.E, self.Sigma[-1])
        self.is_bound = data.problem.terminal == "at-most"

    def residual(self) -> Balls:
        return triangle(self.F * self.slack + self.slack * self.F if self.is_bound else -self.slack)

    def jacobian(self) -> Balls:
        """dΣ_N = −Σ_k (D_k dF E_k + E_k dF D_k), where E_k = EΦ Σ_k Φ'E' + εD_k/2."""
        Psi, Ds = lqr.to_outputs(self.data, self.loop)
        Es = [mapped(Psi[k], self.Sigma[k]) + D * (number(self.data.epsilon) / 2) for k, D in enumerate(Ds)]
        of_slack = _paired(Ds, Es)
        unit = identity(self.F.nrows())
        return _paired([self.slack], [unit]) + _paired([self.F], [unit]) * of_slack if self.is_bound else -of_slack


def krawczyk(data: Data, centre: Balls, radius: Any) -> Landing:
    """The landing over a ball that is shown to hold the optimal F."""
    offsets = matrix([number(0).union(radius).union(-radius)] for _ in centre)
    over_ball = Landing(data, centre + offsets)
    unit = identity(centre.nrows())
    J = over_ball.jacobian()
    Y = solved(J.mid(), unit).mid()
    image = (unit - Y * J) * offsets - Y * Landing(data, centre).residual()
    if not all(abs(entry) < radius for entry in image):
        raise NotProved("Krawczyk's test fails: the ball is not shown to hold a weight that meets the target")
    if over_ball.is_bound:
        # F and S anticommute, so (F + cS)² = (F − cS)². If F + cS ≻ 0 it is |F − cS|, and then F, S ⪰ 0 and FS = 0.
        c = largest_entry(centre) + radius.sqrt().mid()
        logdet(over_ball.F + over_ball.slack * c, "F + cS")
    return over_ball


class Enclosure(NamedTuple):
    """The optimum: u = K(x − μ) + ū + N(0, εH⁻¹), with its moments. Its F, on the state, is the loop's last P."""

    data: Data
    loop: Sweep
    Sigma: Stack
    path: Path
    cost: Any

    def kl(self) -> Any:
        """Σ_k E KL(π_k ‖ N(0, εR⁻¹))."""
        data = self.data
        loop = self.loop
        total = sum(self.loop.logdets[::-1])
        for R, K, H_inv, Sigma, u in zip(data.R, loop.K, loop.H_inv, self.Sigma, self.path.u, strict=False):
            effort = (R * K * Sigma * K.transpose()).trace() + form(u, R)
            total += effort / data.epsilon + (R * H_inv).trace() - R.nrows() - logdet(R, "R")
        return total / 2


def _means_on_target(data: Data) -> Path:
    """The weight I on the residual costs nothing once the mean is on target, and the multiplier puts it there."""
    loop = lqr.sweep(data, identity(data.E.nrows()))
    first, *rest = lqr.to_outputs(data, loop)[1]
    residual = data.E * lqr.means(data, loop, -data.muN).mu[-1] - data.muN
    multiplier = residual if is_zero(residual) else solved(sum(rest, first), residual)
    return lqr.means(data, loop, multiplier - data.muN)


def enclose(data: Data, centre: Balls | None, radius: Any) -> Enclosure:
    """For a free end there is no weight to find, and `centre` is None."""
    problem = data.problem
    own = data.of_means()
    covered = ("free",) if centre is None else ("equal", "at-most")
    if problem.constraints or problem.fuel_weight or problem.terminal not in covered:
        raise NotProved("the theorem does not cover this problem")
    if centre is None:
        loop = lqr.sweep(data, data.QN)
        at_end = 0
        Sigma = lqr.covariances(data, loop)
        path = lqr.means(own, lqr.sweep(own, data.QN), -(data.QN * data.muN))
    else:
        found = krawczyk(data, centre, radius)
        loop = found.loop
        Sigma = found.Sigma
        path = _means_on_target(own)
        at_end = dot(found.F, data.SigmaN) / 2
    return Enclosure(data, loop, Sigma, path, lqr.value(data, loop) - at_end + lqr.cost_of_means(own, path, data.QN))
