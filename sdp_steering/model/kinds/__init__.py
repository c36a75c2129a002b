"""The kinds of constraint. A new one is a file here and a line in `KINDS`, and one piece in each side and the judge."""

from .chance import CHANCE
from .covariance import COVARIANCE
from .joint import JOINT
from .keep_out import KEEP_OUT
from .mean import MEAN
from .norm import NORM

KINDS = {"mean": MEAN, "covariance": COVARIANCE, "chance": CHANCE, "norm": NORM, "joint": JOINT, "keep-out": KEEP_OUT}
