import numpy as np
import pytest

from closed_form.printed.gramians import transitions
from sdp_steering.numerics import recursions, sweeps
from sdp_steering.numerics.linalg import Pairs, pack, sym, triangle, unpack


def integers(*shape):
    """Small enough that every recursion below is exact."""
    return np.random.default_rng(shape).integers(-2, 3, shape).astype(float)


@pytest.mark.parametrize("N", [1, 2, 5])
@pytest.mark.parametrize("n", [1, 2, 4, 5, 8, 9, 12, 13, 24, 25])
def test_recursions_are_exact_on_either_side_of_each_banded_limit(n, N):
    A, left, noise, pushes = integers(N, n, n), integers(max(1, n - 1), n), integers(N + 1, n, n), integers(N + 1, n)
    Phi = [np.linalg.multi_dot([np.eye(n), np.eye(n), *A[k:][::-1]]) for k in range(N + 1)]
    assert np.array_equal(recursions.to_terminal(A, left), left @ Phi)
    assert np.array_equal(transitions(A, left), left @ Phi)
    assert np.array_equal(recursions.forward(A, pushes[0], pushes[1:])[-1], sum(map(np.dot, Phi, pushes)))
    ends = sum(P @ X @ P.T for P, X in zip(Phi, noise, strict=True))
    assert np.array_equal(recursions.covariances(A, noise[0], noise[1:])[-1], ends)


def test_a_recursion_that_overflows_does_not_end_finite():
    A = np.broadcast_to(1e100 * np.eye(2), (5, 2, 2))
    with np.errstate(all="ignore"):
        ends = recursions.to_terminal(A, np.eye(2))[0], transitions(A)[0], recursions.covariances(A, np.eye(2), A)[-1]
    assert not any(np.isfinite(X).all() for X in ends)


def test_pairs_act_as_their_definition_and_their_matrix_do():
    D, E, X = sym(integers(3, 5, 5)), sym(integers(4, 5, 5))[1:], sym(integers(5, 5))
    pairs, expected = Pairs(D, E), (D @ X @ E + E @ X @ D).sum(axis=0)
    assert np.array_equal(pairs.of(X), expected)
    assert unpack(pairs.matrix() @ pack(X), 5) == pytest.approx(expected)
    assert pairs.diagonal()[triangle(5)] == pytest.approx(pairs.matrix().diagonal())


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_sweep_from_a_weight_that_is_not_finite_raises(bad):
    one = np.ones((3, 1, 1))
    stages = sweeps.Stages(one, one, one, one, None, None, one[0], one[0, 0], None, None)
    assert np.isfinite(sweeps.lqr(stages, one[0])[0]).all()
    with np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        sweeps.lqr(stages, one[0] * bad)
