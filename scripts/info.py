"""`ssg info`."""

from typing import Any

import click

from ssg_env.errors import listing
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.objective import NO_OBJECTIVE
from ssg_env.model.problem import Problem, pose
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.paper.end_components import are_bloated, find_mecs, find_simple

from . import options
from .terminal import live, show, show_json


@click.command()
@options.game()
@options.timeout
@options.max_states
@options.as_json
def info(game: options.GameSpec, timeout: float | None, max_states: int | None, as_json: bool) -> None:
    """Count the states, choices, transitions and end components of the whole model.

    For a probability, also count the simple and the bloated end components among the states that it leaves open.
    """
    budget = Budget(timeout, max_states)
    with live("Building") as tell:
        model, problem = game.model(budget)
        kind = "simultaneous" if problem and space_of(Game(problem)).joint else model.type
        facts = {"game": model.name, "type": kind, **_sizes(model, problem, budget, tell)}
        facts |= {"players": list(model.players), "variables": [item.name for item in model.variables]}
        facts |= {"labels": list(model.labels), "property": problem and problem.objective.text}
        tell("Looking into end components")
        facts |= _components(problem, budget)
    if as_json:
        show_json(facts)
        return
    names = {"msecs": "simple end components", "bloated": "bloated among those"}
    shown = {name: listing(value) if isinstance(value, list) else value for name, value in facts.items()}
    show({names.get(name, name.replace("_", " ")): value for name, value in shown.items()})


def _sizes(model: Model, problem: Problem | None, budget: Budget, tell: Any) -> dict[str, int]:
    """Where the objective is part of the model, the states include the clock of a horizon."""
    with walking_trees():
        whole = Game(problem if problem and model.has_fixed_objective else pose(model, NO_OBJECTIVE, "uniform"))
    space_of(whole).build(budget, lambda: tell(f"Building: {whole.explored:,} states"))
    starts = model.count_initial()
    picks = int(starts > 1)  # The move that picks an initial state is no part of the model.
    return {
        "states": whole.num_states - picks,
        "choices": space_of(whole).graph.total("choices") - picks,
        "transitions": space_of(whole).graph.total("branches") - picks * starts,
        "initial_states": starts,
        "end_components": int(find_mecs(whole, budget)[1].sum()),
    }


def _components(problem: Problem | None, budget: Budget) -> dict[str, int | None]:
    if problem is None or problem.objective.total is not None:
        return {"msecs": None, "bloated": None}
    game = Game(problem)
    members, closes = find_simple(game, budget)
    return {"msecs": int(closes.sum()), "bloated": int(are_bloated(game, members, closes, budget).sum())}
