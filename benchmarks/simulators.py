"""Games that are Python code."""

import statistics
import sys
from typing import Any, NamedTuple

import ssg_env
from benchmarks.harness import SSG, Bench, table, timed

_PIG = "pig(winscore=20)"
_VALUE_ITERATION = f"""
import json, sys, types, pyspiel
# This needs cvxpy, and is used only for simultaneous moves.
sys.modules["open_spiel.python.algorithms.lp_solver"] = types.ModuleType("lp_solver")
from open_spiel.python.algorithms.value_iteration import value_iteration
game = pyspiel.load_game("{_PIG}")
values = value_iteration(game, -1, 1e-6, cyclic_game=True)
print(json.dumps({{"estimate": values[str(game.new_initial_state())], "explored": len(values)}}))
"""
_FIRST_VERDICT = """
import json, sys, time
from ssg_env.simulators.cross_check.check import CrossCheck
from ssg_scripts.main import run

spent = 0.0
for name in ("retrace", "sample"):
    def timed(self, *arguments, method=getattr(CrossCheck, name)):
        global spent
        started = time.perf_counter()
        method(self, *arguments)
        spent += time.perf_counter() - started
    setattr(CrossCheck, name, timed)
out, sys.stdout = sys.stdout, sys.stderr
assert run(["certify", sys.argv[1], "random", "--json"]) == 0
print(json.dumps({"checking": spent}), file=out)
"""


class _Scores(NamedTuple):
    mover: int
    other: int
    at_stake: int
    side: str


class _Pig(ssg_env.Rules):
    actions = ("roll", "hold")
    goal = 40

    def initial(self, rng: Any) -> _Scores:
        return _Scores(0, 0, 0, "max")

    def player(self, state: _Scores) -> str | None:
        return state.side if state.mover + state.at_stake < self.goal else None

    def step(self, state: _Scores, action: str, rng: Any) -> tuple[_Scores, float]:
        mover, other, at_stake, side = state
        if action == "roll" and (die := rng.integers(1, 7)) > 1:
            return _Scores(mover, other, at_stake + die, side), side == "max" and mover + at_stake + die >= self.goal
        return _Scores(other, mover + at_stake * (action == "hold"), 0, "min" if side == "max" else "max"), 0


class _Die:
    """A generator that costs next to nothing."""

    def integers(self, low: int, high: int) -> int:
        return high - 2


def _cost_of_a_replay() -> float:
    """In microseconds: building, less what the same number of steps take by themselves."""
    game, rules, die = ssg_env.from_rules(_Pig()), _Pig(), _Die()
    building = timed(game.build)
    moves = [(_Scores(5, 7, 3, "max"), action) for action in ["roll"] * 6 + ["hold"]]
    moves *= game.explored
    return 1e6 * (building - timed(lambda: all(rules.step(state, action, die) for state, action in moves))) / len(moves)


def simulators(bench: Bench) -> str:
    rows = []
    for name in ("gym:Taxi-v4", "spiel:connect_four(rows=4,columns=4)", f"spiel:{_PIG}"):
        (run,) = bench.race([*SSG, "solve", name, "--json"])
        rows.append([f"`ssg solve {name}`", run.output["explored"], f"{run.output['lower']:.6f}", *_costs(run)])
    (run,) = bench.race([sys.executable, "-c", _VALUE_ITERATION])
    name = "OpenSpiel's `value_iteration` on that Pig, without a guarantee"
    rows.append([name, run.output["explored"], f"{run.output['estimate']:.6f}", *_costs(run)])
    cost = statistics.median(_cost_of_a_replay() for _ in range(bench.repeats))
    sentence = (
        f"Pig to {_Pig.goal} from `Rules` costs {cost:.1f} µs for each replayed step, beside the step's own time."
    )
    return f"{table(['process', 'states', 'value', 'seconds', 'MB'], rows)}\n\n{sentence}"


def cross_check(bench: Bench) -> str:
    rows = []
    games = ["gym:FrozenLake-v1", "gym:Taxi-v4", "gym:Blackjack-v1", "spiel:tic_tac_toe", f"spiel:{_PIG}"]
    for name in games:
        (run,) = bench.race([sys.executable, "-c", _FIRST_VERDICT, name])
        checking = run.output["checking"]
        rows.append([f"`{name}`", run.seconds, checking, run.seconds / (run.seconds - checking)])
    return table(["game", "seconds", "cross-check, s", "times as long"], rows)


def _costs(run: Any) -> tuple[float, int]:
    return run.seconds, round(run.megabytes)
