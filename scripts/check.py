"""`ssg check`."""

import sys
from typing import Any

import click

from ssg_env.runtime.limits import Budget
from ssg_env.solvers.certificates.checker import check_certificate
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.intervals import enclose

from . import options
from .statuses import Exit, remark
from .terminal import live, show, show_json


@click.command()
@options.game()
@click.argument("certificate")
@options.timeout
@options.as_json
def check(game: options.GameSpec, certificate: str, timeout: float | None, as_json: bool) -> None:
    """Verify a certificate against the model and the property, in exact arithmetic and without the solvers."""
    budget = Budget(timeout)
    with live("Checking"):
        problem = game.problem(budget)
        verdict = check_certificate(problem, certificate, budget.check)
    bounds, threshold = enclose(verdict.lower, verdict.upper), problem.objective.threshold
    holds = Goal(1, threshold=threshold).holds(verdict.lower, verdict.upper)
    if as_json:
        fields: dict[str, Any] = {"accepted": verdict.accepted, "reason": verdict.reason, "states": verdict.states}
        fields |= {"notes": list(verdict.notes), "checked": verdict.checked} if verdict.checked else {}
        show_json(
            {"property": problem.objective.text} | fields | bounds.as_dict() | ({"holds": holds} if threshold else {})
        )
    elif verdict:
        answer = {True: "true", False: "false", None: "undecided"}[holds] if threshold else None
        accepted = f"accepted, {verdict.states:,} states checked"
        show(
            {"certificate": accepted, "property": problem.objective.text, "holds": answer, "value": bounds}
            | {"notes": " ".join(verdict.notes) or None, "checked": verdict.checked}
        )
    if not verdict:
        remark(f"{certificate}: rejected: {verdict.reason}")
    sys.exit(Exit.ANSWERED if verdict else Exit.REJECTED)
