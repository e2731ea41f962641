"""`ssg solve`."""

import contextlib
import csv
import inspect
import io
import math
import re
import sys
from pathlib import Path
from typing import Any, NoReturn

import click

from ssg_env import solvers
from ssg_env.errors import InputError, unknown
from ssg_env.game import Game, space_of
from ssg_env.runtime.files import atomic_write, read_source
from ssg_env.runtime.interval import Interval, for_json
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.evaluation.values_table import value_rows
from ssg_env.solvers.intervals import fraction_text
from ssg_env.solvers.results import Progress, Solution

from . import options
from .statuses import Exit, remark
from .terminal import live, progress_text, show, show_json
from .verdicts import evidence_fields, evidence_json, objective_fields

METHODS = ("bvi", "bvi-paper", "bvi-naive", "bvi-collapse", "vi", "exact", "brtdp")

_ALWAYS_ALLOWED = ("epsilon", "seed")  # A method that has no use for these ignores them.


@click.command()
@options.game()
@click.option("--all", "every_property", is_flag=True, help="Solve every property of --props.")
@click.option("--out", metavar="DIR", help="With --all or ranges: write a CSV and a plot of the bounds.")
@click.option("--method", default="bvi", metavar="NAME", help=f"{', '.join(METHODS)}.")
@options.epsilon
@click.option("--relative", is_flag=True, help="Measure the gap as a part of the value.")
@click.option("--all-states", is_flag=True, help="Close the gap in every state.")
@click.option("--seed", default=0, metavar="K", help="For brtdp.")
@click.option("--successors", metavar="weighted|probability|gap", help="How brtdp draws successors.")
@click.option("--cut", metavar="repeat|length", help="Where brtdp ends a trial.")
@click.option("--deflate-every", type=int, metavar="N", help="For bvi-paper and brtdp.")
@click.option("--strategy", metavar="FILE", help="Write the player's strategy.")
@options.player
@click.option("--certificate", metavar="FILE", help="Write a proof of the bounds.")
@click.option("--values", metavar="FILE.csv", help="Write the bounds and the best action of every state.")
@click.option("--logdir", metavar="DIR", help="Log the bounds for TensorBoard.")
@options.timeout
@options.max_states
@options.as_json
def solve(
    game: options.GameSpec,
    every_property: bool,
    out: str | None,
    method: str,
    strategy: str | None,
    player: str | None,
    certificate: str | None,
    values: str | None,
    logdir: str | None,
    timeout: float | None,
    max_states: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Bound the value of a game.

    With --all, or with ranges such as -c N=1:5,p=0:0.1:1, it makes a run for each property and each combination of
    values, and prints one table. --timeout and --max-states then hold for each run.
    """
    budget = Budget(timeout, max_states)
    solver, settings = _solver(method, given)
    if every_property or game.ranged():
        from .experiments.command import conduct
        from .experiments.runs import Experiment

        def answer(loaded: Game) -> dict[str, Any]:
            solution = solver(loaded, timeout=timeout, max_states=max_states, **settings)
            return _fields(loaded, solution, solution.seconds)

        _check_experiment(
            game,
            every_property,
            strategy=strategy,
            certificate=certificate,
            values=values,
            logdir=logdir,
            player=player,
        )
        sys.exit(conduct(Experiment(game, every_property, timeout), answer, out, as_json))
    if out is not None:
        raise InputError("--out is for the table of many runs: give --all, or a range such as -c N=1:5")
    game.check_output(strategy, certificate)
    game.check_output(certificate)
    game.check_output(values, strategy, certificate)
    if values and "all_states" in inspect.signature(solver).parameters:
        settings["all_states"] = True
    if certificate and method == "vi":
        raise InputError("vi has no guarantee, so it has no certificate")
    with contextlib.ExitStack() as stack:
        tell = stack.enter_context(live("Reading"))
        try:
            loaded = game.game(budget)
        except LimitReached as limit:
            _give_up(game, limit, budget, as_json)
        side = space_of(loaded).objective.side(player)
        log = _logger(logdir, stack)

        def on_progress(progress: Progress) -> None:
            log(progress)
            tell(progress_text(progress))

        callback = on_progress if logdir or sys.stderr.isatty() else None
        solution = solver(loaded, timeout=budget.seconds_left(), max_states=max_states, callback=callback, **settings)
        seconds = budget.seconds
        tell("Writing")
        if strategy:
            solution.strategy(side).save(strategy)
        if certificate:
            solution.save_certificate(certificate)
        if values:
            _write_values(values, loaded, solution, budget)
    if as_json:
        show_json(_fields(loaded, solution, seconds))
    else:
        _show(loaded, solution, seconds)
    sys.exit(Exit.ANSWERED if solution.converged else Exit.STOPPED)


def _solver(method: str, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    solver = getattr(solvers, method.replace("-", "_"))
    known = inspect.signature(solver).parameters
    given = {name: value for name, value in given.items() if value is not None and value is not False}
    if strangers := [name for name in given if name not in known and name not in _ALWAYS_ALLOWED]:
        raise InputError(f"--{strangers[0].replace('_', '-')} does not apply to the method {method}")
    return solver, {name: value for name, value in given.items() if name in known}


def _check_experiment(game: options.GameSpec, every_property: bool, **for_one_run: str | None) -> None:
    for name, value in for_one_run.items():
        if value is not None:
            raise InputError(f"--{name} is for a single run, so it cannot go with --all or a range of constants")
    if every_property and not game.props:
        raise InputError("--all solves every property of a file; name that with --props")
    if every_property and (game.property or game.bounds):
        raise InputError(f"{'-p' if game.property else '--bounds'} is for one property, so it cannot go with --all")


def _give_up(game: options.GameSpec, limit: LimitReached, budget: Budget, as_json: bool) -> NoReturn:
    """Stopped while reading, with nothing known: not even, unless a property shows it, that this is a probability."""
    text = (read_source(game.props).text if game.props else "") + f"\n{game.property or ''}"
    operators = set(re.findall(r"\b([PR])(?:min|max)?\s*[{=<>]", text))
    nothing = Interval(0.0, 1.0) if operators == {"P"} else Interval(-math.inf, math.inf)
    if as_json:
        work = {"explored": 0, "seconds": budget.seconds, "converged": False, "reason": str(limit)}
        show_json(nothing.as_dict() | work)
    else:
        show({"value": nothing, "stopped": limit})
    sys.exit(Exit.STOPPED)


def _write_values(path: str, game: Game, solution: Solution, budget: Budget) -> None:
    from ssg_env.agents.comparison.table import as_cell

    lacks_times = (
        space_of(game).drops_clock and solution.converged and solution.method != "brtdp"
    )  # Solving needs none.
    if lacks_times and not game.build(timeout=budget.seconds_left(), max_states=budget.max_states):
        remark(f"warning: a limit was reached, so {path} has only the first {game.num_states:,} states")
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        csv.writer(text).writerows(map(as_cell, row) for row in value_rows(game, solution))
        text.detach()


def _logger(logdir: str | None, stack: contextlib.ExitStack) -> Any:
    if logdir is None:
        return lambda _: None
    from ssg_env.agents.monitoring import BoundsLogger

    if any(Path(logdir).glob("*tfevents*")):
        raise InputError(f"{logdir}: the folder already has a log; choose another")
    return stack.enter_context(BoundsLogger(logdir))


def _fields(game: Game, solution: Solution, seconds: float) -> dict[str, Any]:
    names = ("converged", "reason", "method", "explored", "steps", "deflations")
    fields: dict[str, Any] = {"property": game.property} | solution.as_dict()
    fields |= {name: getattr(solution, name) for name in names}
    fields |= {"seconds": seconds, "guaranteed": solution.estimate is None} | evidence_json(solution)
    fields |= {"holds": solution.holds} if space_of(game).objective.threshold else {}
    fields |= {"exact": fraction_text(solution.exact)} if solution.exact is not None else {}
    return fields | ({"estimate": for_json(solution.estimate)} if solution.estimate is not None else {})


def _show(game: Game, solution: Solution, seconds: float) -> None:
    answer = {True: "true", False: "false", None: "undecided"}[solution.holds]
    has_estimate = solution.estimate is not None
    show(
        {
            **objective_fields(game),
            "holds": answer if space_of(game).objective.threshold else None,
            "estimate": f"{solution.estimate:.9g}  (NO GUARANTEE: the value may be far off)" if has_estimate else None,
            "exact": None if solution.exact is None else fraction_text(solution.exact),
            "value": Interval(solution.lower, solution.upper),
            "work": f"{solution.method}, {solution.explored:,} states explored, {seconds:.2f} s",
            "stopped": solution.reason,
            **evidence_fields(solution),
        }
    )
