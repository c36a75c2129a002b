"""Users' solvers with planted faults, for the command line's `module:function`."""

import os
import time

from sdp_steering import Policy, solve


def exact(problem):
    print("a solver that prints")
    return solve(problem, "sdp").policy


def _scaled(problem, factor):
    policy = solve(problem, "sdp").policy
    return Policy(policy.K * factor, policy.v, policy.V)


def slightly_off(problem):
    return _scaled(problem, 1 + 1e-11)


def wrong(problem):
    return _scaled(problem, 1.01)


def crashes_on_the_paper(problem):
    return os.abort() if problem.N == 50 else exact(problem)


def hangs_on_the_paper(problem):
    return time.sleep(600) if problem.N == 50 else exact(problem)


def very_wrong(problem):
    return _scaled(problem, 1.3)


def raises(problem):
    return {}["no such key"]


def skips(problem):
    raise NotImplementedError("no means")
