"""Showing the oracle's verdict on a policy, for `ssg train`, `ssg certify` and `ssg play`."""

from typing import Any

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.runtime.interval import gaps
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.intervals import fraction_text
from ssg_env.solvers.results import Solution
from ssg_env.solvers.wording import is_single_player, measure, objective_text

from .statuses import Exit


def check_regret(max_regret: float | None) -> None:
    if max_regret is not None and not max_regret >= 0:
        raise InputError(f"--max-regret must be at least 0, not {max_regret}")


def player_text(game: Game, side: str) -> str:
    wish = "high" if side == "max" else "low"
    quantity = "expected reward" if space_of(game).objective.total else "probability"
    return f"{side}, who wants the {quantity} {wish}"


def objective_fields(game: Game) -> dict[str, str]:
    text = objective_text(game)
    return {"property": game.property} if text is None else {"objective": text}


def evidence_fields(result: Report | Solution) -> dict[str, str | None]:
    return {"notes": "\n".join(result.notes) or None, "checked": result.checked}


def evidence_json(result: Solution) -> dict[str, Any]:
    return {name: value for name, value in (("notes", [*result.notes]), ("checked", result.checked)) if value}


def verdict_fields(game: Game, report: Report) -> dict[str, Any]:
    exact = {name: f" = {fraction_text(number)}" for name, number in (report.exact or {}).items()}
    guarantee, value = (f"{getattr(report, name)}{exact.get(name, '')}" for name in ("guarantee", "value"))
    if is_single_player(game, report.player):
        fields = {measure(game): guarantee, f"optimal {measure(game)}": value}
    else:
        fields = {"player": player_text(game, report.player), "guarantee": f"{guarantee}  against the worst opponent"}
        fields["value"] = f"{value}  for the best policy"
    width = float(gaps(report.regret.lower, report.regret.upper))
    return {
        **fields,
        "regret": f"{report.regret:4}{exact.get('regret', '')}",
        "stopped": report.reason and f"{report.reason}; the regret's interval is {width:.2g} wide",
        **evidence_fields(report),
    }


def exit_status(report: Report, max_regret: float | None) -> Exit:
    if max_regret is not None:
        if is_proved(report, max_regret):
            return Exit.ANSWERED
        is_undecided_for_memory = "memory" in (report.reason or "") and report.regret.lower <= max_regret
        return Exit.STOPPED if is_undecided_for_memory else Exit.REJECTED
    return Exit.STOPPED if not report.converged else Exit.ANSWERED


def is_proved(report: Report, max_regret: float) -> bool:
    return report.regret.upper <= max_regret
