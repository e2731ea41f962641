"""Showing the oracle's verdict on a policy, for `ssg train`, `ssg certify` and `ssg play`."""

from typing import Any

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.runtime.interval import gaps
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.intervals import fraction_text

from .statuses import Exit


def check_regret(max_regret: float | None) -> None:
    if max_regret is not None and not max_regret >= 0:
        raise InputError(f"--max-regret must be at least 0, not {max_regret}")


def player_text(game: Game, side: str) -> str:
    wish = "high" if side == "max" else "low"
    measure = "expected reward" if space_of(game).objective.total else "probability"
    return f"{side}, who wants the {measure} {wish}"


def verdict_fields(game: Game, report: Report) -> dict[str, Any]:
    exact = {name: f" = {fraction_text(number)}" for name, number in (report.exact or {}).items()}
    width = float(gaps(report.regret.lower, report.regret.upper))
    return {
        "player": player_text(game, report.player),
        "guarantee": f"{report.guarantee}{exact.get('guarantee', '')}  against the worst opponent",
        "value": f"{report.value}{exact.get('value', '')}  for the best policy",
        "regret": f"{report.regret:4}{exact.get('regret', '')}",
        "stopped": report.reason and f"{report.reason}; the regret's interval is {width:.2g} wide",
        "notes": " ".join(report.notes) or None,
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
