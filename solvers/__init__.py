"""Guaranteed bounds on the value of a game, and on what a policy achieves in it."""

from solvers.certificates.checker import Verdict
from solvers.certificates.writing import check
from solvers.evaluation.certify import certify, evaluate
from solvers.evaluation.mistakes import Mistake
from solvers.evaluation.report import Report
from solvers.iteration.bvi import bvi, vi
from solvers.iteration.textbook import bvi_collapse, bvi_naive, bvi_paper
from solvers.rational.exact import exact
from solvers.results import Progress, Solution
from solvers.search.brtdp import brtdp
from solvers.shielding.shield import shield
from solvers.structure.end_components import best_exit, find_msecs, is_bloated, maximal_end_components
from ssg_env.runtime.interval import Interval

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
    "shield",
    "vi",
]
