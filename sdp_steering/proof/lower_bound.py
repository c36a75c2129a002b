"""Weak duality, for the problems that `enclosure` does not cover. Multipliers go in, and a lower bound comes out.

Any multipliers of the right signs give a valid bound; a solver's give a tight one.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..model.constraints import Limit
from ..model.problem import limits_of
from . import lqr
from .balls import Balls, NotProved, exact, identity, logdet, number, solved
from .lqr import Data, Extra

# A mean that must land is priced by this weight on its miss. Any weight gives a bound, and this one a tight one that
# does not magnify the rounding in a target that matches an unreachable part.
_LANDING = 2**46

# What a target takes from the dual at the weight F, and the weight of its mean.
Terms = tuple[Any, Balls]


def _equal(data: Data, F: Balls) -> Terms:
    size = max(abs(entry) for entry in F.entries()) + 1
    return (F * data.SigmaN).trace() / 2, identity(F.nrows()) * size.mid() * _LANDING


def _at_most(data: Data, F: Balls) -> Terms:
    logdet(F, "the bound's multiplier")
    return _equal(data, F)


def _divergence(data: Data, F: Balls) -> Terms:
    weight = data.problem.weight
    precision = solved(data.SigmaN, identity(F.nrows())) * weight
    return (logdet(precision, "SigmaN") - logdet(precision - F, "weight·SigmaN⁻¹ − F")) * weight / 2, precision


def _wasserstein(data: Data, F: Balls) -> Terms:
    metric = data.unscaling * data.unscaling * data.problem.weight * 2
    logdet(metric - F, "2·weight·I − F")
    return (metric * solved(metric - F, F) * data.SigmaN).trace() / 2, metric


def _free(data: Data, F: Balls) -> Terms:
    if not all(entry == 0 for entry in F.entries()):
        raise NotProved("a free end has no multiplier")
    return 0, data.QN


_TARGETS: dict[str, Callable[[Data, Balls], Terms]] = {
    "equal": _equal,
    "at-most": _at_most,
    "kl": _divergence,
    "wasserstein": _wasserstein,
    "free": _free,
}


def _gathered(terms: Sequence[tuple[Limit, Balls]]) -> Extra:
    found = Extra({}, {})
    for limit, term in terms:
        place = found[limit.on_input]
        place[limit.step] = place[limit.step] + term if limit.step in place else term
    return found


def _covariance(data: Data, loop: lqr.Sweep, Sigma: list[Balls], limit: Limit) -> Balls:
    k, rows = limit.step, exact(limit.rows)
    own = (
        loop.K[k] * Sigma[k] * loop.K[k].transpose() + loop.H_inv[k] * data.epsilon
        if limit.on_input
        else Sigma[k] + data.errors[k]
    )
    return rows * own * rows.transpose()


def lower_bound(
    data: Data, F: Balls, prices: Sequence[Sequence[float]], factors: Sequence[Sequence[Sequence[float]]]
) -> Any:
    """Each limit has a multiplier in `prices` for its mean, and an f in `factors` that weighs its covariance by f'f.

    A wall's λqσ is at least 2ρ⟨r*, r⟩ if λq ≥ 2ρσ*, where r is its response to the noises and ρ = f². The policy
    whose response is r* minimizes the Lagrangian with that term, provided that the one without any is convex.
    """
    taken, weight = _TARGETS[data.problem.terminal](data, F)
    rows = list(zip(limits_of(data.problem), prices, factors, strict=True))
    roots = [(limit, exact(f) * exact(limit.rows), exact(f)) for limit, _, f in rows if len(f) and limit.kind != "mean"]
    weights = [(limit, root.transpose() * root * 2) for limit, root, _ in roots]
    lqr.sweep(data, F + data.QN, _gathered([pair for pair in weights if pair[0].kind != "chance"]))
    loop = lqr.sweep(data, F + data.QN, _gathered(weights))
    Sigma, total, needed = lqr.covariances(data, loop), lqr.value(data, loop) - taken, {}
    for limit, root, f in roots:
        if not limit.on_input:
            total += (root * data.errors[limit.step] * root.transpose()).trace()
        if limit.kind == "covariance":
            total -= (f * exact(limit.bound) * f.transpose()).trace()
            continue
        rho, variance = (f.transpose() * f)[0, 0], _covariance(data, loop, Sigma, limit)[0, 0]
        quantile = -number(2).sqrt() * (2 * number(limit.risk) - 1).erfinv()
        total, needed[id(limit)] = total + rho * variance, (2 * rho * abs(variance).upper().sqrt() / quantile).upper()

    pulls = []
    for limit, price, _ in rows:
        if limit.kind == "chance":
            pulls.append((limit, identity(1) * max(number(max(price[0], 0.0)), needed.get(id(limit), number(0)))))
        elif limit.kind == "mean":
            pulls.append((limit, exact(price)))
    linear = _gathered([(limit, exact(limit.rows).transpose() * pull) for limit, pull in pulls])
    path = lqr.means(data, lqr.sweep(data, weight), -(weight * data.muN), linear)
    for limit, pull in pulls:
        total += (pull.transpose() * (exact(limit.rows) * path[limit.on_input][limit.step] - exact(limit.bound)))[0, 0]
    return total + lqr.cost_of_means(data, *path, weight)
