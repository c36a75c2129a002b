"""Corollary 2. Corollary 1's policy is optimal when only the means and covariances of x_0 and x_N are given."""

from ..model import DEFAULT
from ._paper import PROPOSITION_3, Case, stable_error, statement
from .corollary_1 import policy_with_means
from .remark_2 import error_from_atoms


@statement("Corollary 2", PROPOSITION_3)
def residual(case: Case) -> float:
    """As in Remark 2, from a discrete law."""
    printed = error_from_atoms(case, *policy_with_means(case), with_means=True)
    # The stable policy is the same one, so it attains that value too. It is held to the policy's tolerance.
    return max(printed, stable_error(case.optimum(with_means=True)) * DEFAULT.cost / DEFAULT.policy)
