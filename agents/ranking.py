"""Which of several certified policies is the best."""

import math

from ssg_env.solvers.evaluation.report import Report


def shortfall(report: Report) -> tuple[float, ...]:
    """Less is better: the proved regret or, where that is infinite, the guarantee, and its proved end first."""
    if report.regret.upper < math.inf:
        return (report.regret.upper,)
    lower, upper = report.guarantee.lower, report.guarantee.upper
    return (math.inf, -lower, -upper) if report.player == "max" else (math.inf, upper, lower)
