"""A proof as plain data, and its check. The data holds what was found by search; everything else is recomputed."""

import math
from typing import Any

from ..model import Problem, Table, is_singular, sweep_work
from ..numerics import distinct, precision
from .balls import NotProved, matrix, outward, read
from .constraints import of_constraints
from .enclosure import Enclosure, enclose, symmetric
from .lower_bound import lower_bound
from .lqr import Data

LEAST_BITS, MOST_BITS = 64, 2**15
# N(n + m)³·bits^1.5 at which a proof takes minutes.
MAX_WORK = 1e12


def work(problem: Problem, bits: int) -> float:
    return float(sweep_work(problem) * bits**1.5)


def require_affordable(problem: Problem, bits: Any) -> None:
    if not (isinstance(bits, int) and LEAST_BITS <= bits <= MOST_BITS) or work(problem, bits) > MAX_WORK:
        raise NotProved(f"at {bits} bits it would take too long")


def require_covered(problem: Problem) -> None:
    list(of_constraints(problem))
    if problem.noise_gains is not None:
        raise NotProved("no proof covers the key multiplicative_noise")


def derive(problem: Problem, data: Table) -> tuple[Table, Enclosure | None]:
    """The intervals that the data proves, and the optimum behind them unless it proves a lower bound only.

    Raises NotProved unless the data goes through.
    """
    require_covered(problem)
    require_affordable(problem, data["bits"])
    with precision(data["bits"]):
        own = Data(problem)
        size = len(problem.muN)
        centre = data["centre"]
        if centre is not None:
            if len(centre) != size * (size + 1) // 2:
                raise NotProved("its weight has the wrong size")
            centre = matrix([read(entry)] for entry in centre)
        if data["kind"] == "lower bound" and centre is not None:
            low = lower_bound(own, symmetric(centre, size), data["prices"], data["factors"], data.get("proximal", 0.0))
            return {"cost": [outward(low)[0], None], "kl": None, "F": None}, None
        if data["kind"] != "enclosure":
            raise NotProved("its kind is unknown")
        found = enclose(own, centre, None if centre is None else read(data["radius"]))
        kl = outward(found.kl()) if problem.epsilon and not is_singular(distinct(problem.R)) else None
        F = [[outward(x) for x in row] for row in found.loop.P[-1].tolist()]
        return {"cost": outward(found.cost), "kl": kl, "F": F}, found


def _states(stated: Any, derived: Any) -> bool:
    """Whether the stated intervals hold the derived ones. An enclosure may be no wider than rounding explains."""
    if derived is None or stated is None:
        return derived is stated
    if len(stated) != len(derived):
        return False
    if isinstance(derived[0], list):
        return all(map(_states, stated, derived))
    low, high = derived
    if high is None:
        return bool(-math.inf < stated[0] <= low and stated[1] is None)
    give = 2 * math.ulp(low) + (high - low)
    return bool(low - give <= stated[0] <= low and high <= stated[1] <= high + give)


def rejection(problem: Problem, data: Any) -> str | None:
    """Why the data is no proof for this problem, if it is not."""
    try:
        if data["digest"] != problem.digest:
            return "it is a proof for other data"
        claims, enclosure = derive(problem, data)
        if bool(data.get("unproved")) != (enclosure is None):
            return "it does not say truly whether it proves only a lower bound"
        for key, derived in claims.items():
            if not _states(data[key], derived):
                return f"its {key} is not what follows from it"
    except NotProved as error:
        return str(error)
    except (KeyError, TypeError, ValueError, IndexError, ZeroDivisionError, OverflowError):
        return "it is damaged, or no proof"
    return None
