"""The log-det SDP. `build_model` gives it as a cvxpy model to read and extend."""

from .conic.model import Model, build_model

__all__ = ["Model", "build_model"]
