"""Do time and memory grow in proportion to the number of faces?"""

import time
import tracemalloc

import numpy as np

from sdp_steering import Constraint, Problem, compare, instance, polytope


def with_faces(kind: str, count: int) -> Problem:
    """The corridor, with its walls replaced by a regular polygon about its path that cuts into the speeds."""
    problem, angles = instance("corridor"), np.linspace(0, 2 * np.pi, count, endpoint=False)
    a = np.column_stack([0 * angles, 0 * angles, np.cos(angles), np.sin(angles)])
    if kind == "polytope":
        return problem.replace(constraints=polytope(a, b=4.4, risk=0.1))
    return problem.replace(constraints=Constraint("joint", a=a, b=np.full(count, 4.4), risk=0.1))


def measured(kind: str, count: int) -> tuple[str, float, float]:
    """The verdict, the seconds and the peak of megabytes, from stating the problem to the verdict."""
    started = time.process_time()
    verdict = compare(with_faces(kind, count)).verdict
    seconds = time.process_time() - started
    tracemalloc.start()
    compare(with_faces(kind, count))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return verdict, seconds, peak / 1e6


def run() -> str:
    compare(with_faces("joint", 8))  # the imports are no part of the time
    found = ["`compare` on `corridor`, with a regular polygon as a limit on the velocity."]
    for kind, count in (("polytope", 30), ("joint", 350)):
        few, many = measured(kind, count), measured(kind, 10 * count)
        found.append(
            f"A `{kind}` of {10 * count:,} faces is `{many[0]}` in {many[1]:.2g} s and {many[2]:.0f} MB, which is "
            f"{many[1] / few[1]:.1f}× and {many[2] / few[2]:.1f}× what {count} faces take."
        )
    return " ".join(found)
