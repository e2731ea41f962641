"""Guaranteed bounds on the value of a game, and on what a policy achieves in it."""

from solvers.certificates import check
from solvers.certification import Report, certify, evaluate
from solvers.checker import Verdict
from solvers.exactness import exact
from solvers.iteration import bvi, vi
from solvers.mistakes import Mistake
from solvers.notions import best_exit, find_msecs, is_bloated, maximal_end_components
from solvers.paper import bvi_collapse, bvi_naive, bvi_paper
from solvers.results import Interval, Progress, Solution
from solvers.search import brtdp

__all__ = [
    "Interval",
    "Mistake",
    "Progress",
    "Report",
    "Solution",
    "Verdict",
    "best_exit",
    "brtdp",
    "bvi",
    "bvi_collapse",
    "bvi_naive",
    "bvi_paper",
    "certify",
    "check",
    "evaluate",
    "exact",
    "find_msecs",
    "is_bloated",
    "maximal_end_components",
    "vi",
]
