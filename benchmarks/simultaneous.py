"""Games in which both players move at once."""

import sys

import ssg_env
from benchmarks.harness import SSG, Bench, spread, table
from ssg_env import agents

_LINEAR_PROGRAMS = """
import json, numpy as np, pyspiel
from scipy.optimize import linprog

def ends(state, chance=1.0):
    if not state.is_chance_node():
        return [(chance, state)]
    return [end for action, p in state.chance_outcomes() for end in ends(state.child(action), chance * p)]

def after(state, pair):
    state = state.clone()
    state.apply_actions(pair)
    return ends(state)

starts = ends(pyspiel.load_game("markov_soccer").new_initial_state())
waiting, moves = [state for _, state in starts], {}
while waiting:
    state = waiting.pop()
    if not state.is_terminal() and str(state) not in moves:
        outcomes = [after(state, [a, b]) for a in range(5) for b in range(5)]
        moves[str(state)] = [[(p, str(to), to.returns()[0]) for p, to in own] for own in outcomes]
        waiting += [to for own in outcomes for _, to in own]
values, change = {}, 1.0
while change > 1e-6:
    change = 0.0
    for name, pairs in moves.items():
        matrix = np.reshape([sum(p * (r + 0.9 * values.get(to, 0)) for p, to, r in own) for own in pairs], (5, 5))
        value = matrix.min(axis=1).max()
        if value < matrix.max(axis=0).min():  # There is no saddle point.
            limits = np.hstack([-matrix.T, np.ones((5, 1))]), np.zeros(5), [[1] * 5 + [0]], [1]
            value = -linprog([0] * 5 + [-1], *limits, [(0, None)] * 5 + [(None, None)]).fun
        change, values[name] = max(change, abs(value - values.get(name, 0))), value
print(json.dumps({"estimate": sum(p * values[str(state)] for p, state in starts), "explored": len(moves)}))
"""


def solving(bench: Bench) -> str:
    """Both games are symmetric, so their value is 0."""
    ours, theirs = bench.race(
        [*SSG, "solve", "spiel:markov_soccer", "--discount", "0.9", "--json"], [sys.executable, "-c", _LINEAR_PROGRAMS]
    )
    (large,) = bench.race([*SSG, "solve", "soccer", "-c", "width=15,height=15", "--json"])
    if abs(theirs.output["estimate"]) > 1e-4 or not all(
        run.output["converged"] and run.output["lower"] <= 0 <= run.output["upper"] for run in (ours, large)
    ):
        raise RuntimeError(f"a value is not 0: {[run.output for run in (ours, theirs, large)]}")
    runs = {
        "`ssg solve spiel:markov_soccer --discount 0.9`": ours,
        "Value iteration on it with `linprog`, without a guarantee": theirs,
        "`ssg solve soccer -c width=15,height=15`": large,
    }
    rows = [[name, run.output["explored"], run.seconds, round(run.megabytes)] for name, run in runs.items()]
    return table(["process", "states", "seconds", "MB"], rows)


def learning(_: Bench) -> str:
    game = ssg_env.load("soccer")
    regrets = [agents.train(game, "minimax-q", seed=seed).report.regret.upper for seed in range(5)]
    return f"`minimax-q` with its defaults has a regret of {spread(regrets)} on `soccer`, over seeds 0 to 4."
