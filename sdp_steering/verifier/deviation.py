"""An enclosure of the optimum and a policy go in, and upper bounds on how differently they act come out.

Both are shown the same history, the optimum's. So a gain on a state that never occurs makes no difference, and neither
does another filter, if the gains that follow it make the same controller of it.
"""

from collections.abc import Iterator
from itertools import repeat

from ..model import Policy
from ..numerics import EPS, Array
from .balls import Balls, NotProved, exact, identity, mapped, outward, root_above
from .enclosure import Enclosure


def _largest_root(X: Balls) -> float:
    """A bound that the radii have raised would convict a policy of the enclosure's own width."""
    squares = [X[i, i] for i in range(X.nrows())]
    if not all(x.rad() <= (abs(x.mid()) + EPS) * EPS for x in squares):
        raise NotProved("the enclosure is too wide")
    return max(outward(root_above(x))[1] for x in squares)


def _of_another_filter(found: Enclosure, K: Array, gains: Array) -> Iterator[Balls]:
    """What K·d adds to the covariance of u − u*, where d is the policy's estimate less the Kalman filter's."""
    unit = identity(K.shape[-1])
    with_estimate = apart = unit * 0
    for k, (sensor, best, innovation) in enumerate(found.data.filter):
        own = exact(K[k])
        L = exact(gains[k])
        kept = unit - L * sensor
        extra = L - best
        apart = mapped(kept, apart) + mapped(extra, innovation)
        with_estimate = kept * with_estimate + extra * innovation * best.transpose()
        cross = own * with_estimate * (own - found.loop.K[k]).transpose()
        yield mapped(own, apart) + cross + cross.transpose()
        A = found.data.A[k]
        apart = mapped(A, apart)
        with_estimate = A * with_estimate * found.loop.closed[k].transpose()


def deviation(found: Enclosure, policy: Policy, *scales: Array) -> float:
    """The largest measured change, over all steps and inputs: of the feedback's deviation, the mean, and a row of V.

    The three `scales` have a matrix for each step, which measures those three changes; that of V on both sides.
    """
    filtered = repeat(0) if policy.filter_gains is None else _of_another_filter(found, policy.K, policy.filter_gains)
    worst = 0.0
    for k, K in enumerate(found.loop.K):
        own, v, V, of_feedback, of_mean, of_noise = (exact(X[k]) for X in (policy.K, policy.v, policy.V, *scales))
        feedback = mapped(of_feedback, mapped(own - K, found.Sigma[k]) + next(filtered))
        shift = of_mean * (own * found.path.mu[k] + v - found.path.u[k])
        noise = mapped(of_noise, V - found.loop.H_inv[k] * found.data.epsilon)
        worst = max(worst, *map(_largest_root, (feedback, shift * shift.transpose(), noise * noise.transpose())))
    return worst
