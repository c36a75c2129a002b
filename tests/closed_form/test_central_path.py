"""The end of the closed form's central path, against the high-precision referee."""

import pytest

from sdp_steering import compare, instance


def true_error(name):
    result = compare(instance(name), referee=True)
    assert result.verdict == "agree", result.reason
    return result.sides[0].true_error


@pytest.mark.parametrize("name", ["constrained-wider:1223:203:n=2:N=4", "constrained-wider:1223:234:n=3:N=5"])
def test_a_wall_with_room_ends_without_a_pull(name):
    assert true_error(name) < 1e-9
