from .comparison import compare
from .judge.measures import evaluate
from .methods import solve
from .policy import Policy
from .problem import Problem
