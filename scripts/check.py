"""`ssg check`."""

import sys
from typing import Annotated

import typer

from solvers.checker import check_certificate
from solvers.job import Goal
from solvers.results import enclose
from ssg_env.limits import Budget

from .options import Constants, GameName, GameSpec, Initial, Json, Property, Props, Timeout
from .terminal import Exit, live, remark, show, show_json


def check(
    game: GameName,
    certificate: Annotated[str, typer.Argument(help="A file from `ssg solve --certificate`.")],
    property: Property = None,
    props: Props = None,
    constants: Constants = None,
    initial: Initial = None,
    timeout: Timeout = None,
    as_json: Json = False,
) -> None:
    """Verify a certificate against the model and the property, in exact arithmetic and without the solvers."""
    budget = Budget(timeout)
    with live("Checking"):
        problem = GameSpec(game, property, props, constants, initial).problem(budget)
        verdict = check_certificate(problem, certificate, budget.check)
    bounds, threshold = enclose(verdict.lower, verdict.upper), problem.objective.threshold
    holds = Goal(1, threshold=threshold).holds(verdict.lower, verdict.upper)
    if as_json:
        fields = {"accepted": verdict.accepted, "reason": verdict.reason, "states": verdict.states}
        show_json(fields | bounds.as_dict() | ({"holds": holds} if threshold else {}))
    elif verdict:
        answer = {True: "true", False: "false", None: "undecided"}[holds] if threshold else None
        accepted = f"accepted, {verdict.states:,} states checked"
        show({"certificate": accepted, "property": problem.objective.text, "holds": answer, "value": bounds})
    if not verdict:
        remark(f"{certificate}: rejected: {verdict.reason}")
    sys.exit(Exit.ANSWERED if verdict else Exit.REJECTED)
