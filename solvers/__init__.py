"""Guaranteed bounds on the value of a game, and on what a policy achieves in it."""

from ssg_env.runtime.import_names import alias
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.certificates.checker import Verdict
from ssg_env.solvers.certificates.writing import check
from ssg_env.solvers.evaluation.certify import certify, evaluate
from ssg_env.solvers.evaluation.mistakes import Mistake
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.iteration.bvi import bvi, vi
from ssg_env.solvers.paper.end_components import best_exit, find_msecs, is_bloated, maximal_end_components
from ssg_env.solvers.paper.variants import bvi_collapse, bvi_naive, bvi_paper
from ssg_env.solvers.rational.exact import exact
from ssg_env.solvers.results import Progress, Solution
from ssg_env.solvers.search.brtdp import brtdp
from ssg_env.solvers.shielding.shield import shield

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


if __name__ == "solvers":  # Found at the top of a checkout.
    alias(__name__)
