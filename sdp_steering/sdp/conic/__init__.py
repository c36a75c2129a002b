"""The SDP as a cvxpy model, for conic solvers and for users who extend it."""
