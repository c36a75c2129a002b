"""Problems that settle by successive linearization: their keys, their functions, and the functions' derivatives."""

from .paths import Path, dynamics_in, first_guess, linear_part, scale_of
from .problem import FILE_KEYS, NonlinearProblem, Settling

__all__ = ["FILE_KEYS", "NonlinearProblem", "Path", "Settling", "dynamics_in", "first_guess", "linear_part", "scale_of"]
