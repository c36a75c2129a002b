"""A solver that cannot resolve an optimum must not claim it, or a hard problem would read as a bug."""

import pytest

from sdp_steering import compare, instance


@pytest.mark.parametrize("name", ["free-input:2026:70", "limits:2026:205", "limits:2026:493", "thrust:2026:198"])
def test_a_tie_or_a_huge_gain_convicts_no_solver(name):
    assert compare(instance(name)).verdict in ("agree", "undecided")
