"""Drawing a small game for Graphviz, as the paper draws them."""

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, require_turns, space_of
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.paper.end_components import maximal_end_components
from ssg_env.solvers.results import Solution
from ssg_env.states.graph import Kind

MOST_STATES = 500

_SHAPES = {Kind.MAXIMIZER: "shape=box", Kind.MINIMIZER: "shape=ellipse"}
_SHAPES |= {Kind.TARGET: "shape=box, peripheries=2", Kind.SINK: "shape=ellipse, style=dashed"}
_MARKS = {Kind.MAXIMIZER: 'color="#1f66c1", penwidth=2.5', Kind.MINIMIZER: 'color="#c8402f", penwidth=2.5'}


def require_drawable(game: Game) -> None:
    require_turns(game, "a drawing", "ssg solve --values lists the strategies")
    if not game.build(max_states=MOST_STATES) or game.num_states > MOST_STATES:
        raise InputError(f"{game.name}: the game has over {MOST_STATES} states, which is too many to draw")


def to_dot(game: Game, solution: Solution) -> str:
    """Maximizer's states are boxes and Minimizer's are round. End components are shaded, and strategies are bold."""
    lower, upper = solution.bounds(np.arange(game.num_states))
    picks = np.maximum(solution._outcome.choices(Kind.MAXIMIZER.value), solution._outcome.choices(Kind.MINIMIZER.value))
    lines = [
        f"graph [rankdir=LR, fontname=Helvetica, labelloc=t, label={_quoted(game.name, game.property)}]",
        "node [fontname=Helvetica, fontsize=11]",
        "edge [fontname=Helvetica, fontsize=10]",
        'start [shape=none, label="", width=0]',
        "start -> s0",
    ]
    for state in range(game.num_states):
        kind, values = Kind(space_of(game).graph.kind[state]), game.state(state)
        is_named = len(values) == 1 and isinstance(name := next(iter(values.values())), str)
        label = _quoted(str(name) if is_named else str(values)[1:-1], f"{Interval(lower[state], upper[state]):4}")
        lines.append(f"s{state} [{_SHAPES[kind]}, label={label}]")
        for choice, move in enumerate(moves_in(game, state)):
            mark = _MARKS[kind] if choice == picks[state] else ""
            lines += _edges(game, state, choice, _quoted(move_text(move)), mark)
    for number, component in enumerate(maximal_end_components(game)):
        if len(component) > 1 or len(game.choices(component[0])) > 1:  # A sink is no news.
            members = "; ".join(f"s{state}" for state in component)
            style = 'style="filled,rounded"; color="#e6e6e6"; label=""'
            lines.append(f"subgraph cluster_{number} {{ {style}; {members} }}")
    return "digraph game {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _edges(game: Game, state: int, choice: int, label: str, mark: str) -> list[str]:
    successors = game.successors(state, choice)
    if len(successors) == 1:
        return [f"s{state} -> s{next(iter(successors))} [label={label} {mark}]"]
    fork = f"c{state}_{choice}"
    return [
        f"{fork} [shape=point]",
        f"s{state} -> {fork} [arrowhead=none, label={label} {mark}]",
        *(f'{fork} -> s{to} [label="{probability:.4g}" {mark}]' for to, probability in successors.items()),
    ]


def _quoted(*lines: str) -> str:
    """A DOT string that shows the lines as they are. Graphviz reads escapes and HTML entities in labels."""
    printable = ("".join(letter if letter.isprintable() else " " for letter in line[:500]) for line in lines)
    escaped = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in printable)
    return '"' + "\\n".join(escaped) + '"'
