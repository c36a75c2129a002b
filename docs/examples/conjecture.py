"""Does one more step always make the bridge more likely?

No. The command `theorems` tries the claim on random problems, and shrinks a failure to the simplest problem that
still fails. More steps add more reference noise, which the bridge must then cancel.
"""

import os
import subprocess
import sys
from pathlib import Path

from sdp_steering import Problem, load, solve


def more_time_is_cheaper(problem: Problem) -> bool:
    return solve(problem.replace(N=problem.N + 1)).kl <= solve(problem).kl


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    command = "-m sdp_steering theorems gentle generic --count 5 --conjecture conjecture:more_time_is_cheaper"
    subprocess.run([sys.executable, *command.split()], env=os.environ | {"PYTHONPATH": str(Path(__file__).parent)})
    small = load("counterexample-more_time_is_cheaper.json")

    figure, axes = plt.subplots(layout="constrained")
    horizons = range(small.N, small.N + 10)
    axes.plot(horizons, [solve(small.replace(N=N)).kl for N in horizons], "o-")
    axes.set(xlabel="steps N", ylabel="KL of the counterexample", title="More steps can make the bridge less likely")
    figure.savefig("conjecture.png")
