"""A game's states, actions and objective in the words of its user."""

from collections.abc import Iterable, Sequence
from typing import Any

from ssg_env.game import Game, space_of


def is_single_player(game: Game, side: str) -> bool:
    """Whether the side has nobody to play against."""
    return len(space_of(game).model.players) == 1 and side == game.coalition


def measure(game: Game) -> str:
    return "return" if space_of(game).objective.total else "probability"


def objective_text(game: Game) -> str | None:
    """For a game whose objective is its own return, and whose user has written no property."""
    objective = space_of(game).objective
    if not space_of(game).has_own_observations or objective.total is None:
        return None
    within = "" if objective.steps is None else f" within {objective.steps:,} steps"
    discount = "" if objective.total.discount == 1 else f", discounted by {float(objective.total.discount):g}"
    return f"the expected return{within}{discount}"


def shown_columns(game: Game) -> list[int]:
    """The variables that mean something to the user. The others are digests, or keep the time."""
    space = space_of(game)
    columns = [column for column, item in enumerate(space.model.variables) if item.is_readable]
    if simulation := space.model.simulation:
        return [column for column in columns if column < len(simulation.variables)]
    return [column for column in columns if not space.clock or column != space.clock.column]


def place_text(game: Game, state: int) -> str:
    """Such as `observation 14`, or `(x=1, y=2)`."""
    space = space_of(game)
    values, variables = space.valuation(state), space.model.variables
    parts = {variables[column].name: variables[column].text(values[column]) for column in shown_columns(game)}
    if space.has_own_observations:
        parts.pop("action_mask", None)
    if [*parts] == ["observation"]:
        return f"observation {parts['observation']}"
    return f"({', '.join(f'{name}={text}' for name, text in parts.items())})"


def action_text(game: Game, name: str) -> str:
    """Such as `2 (right)`, where the environment has a word for the action."""
    return f"{name} ({word})" if (word := labels_of(game).actions.get(name)) else name


def mix_text(actions: Sequence[str], probabilities: Iterable[float]) -> str:
    """Such as `up`, or `up 0.4, stay 0.6`."""
    taken = [(name, weight) for name, weight in zip(actions, probabilities, strict=True) if weight > 0]
    return taken[0][0] if len(taken) == 1 else ", ".join(f"{name} {weight:.3g}" for name, weight in taken)


def labels_of(game: Game) -> Any:
    from ssg_env.envs.originals import Labels  # Only now, since it imports Gymnasium.

    return Labels.of(game)
