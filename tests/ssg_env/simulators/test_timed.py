"""A simulator whose steps read the time is solved on its states alone, and agrees with recursion over the time."""

import functools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq
from gymnasium import spaces

import ssg_env
from ssg_env import agents, solvers
from ssg_env.simulators.simulation import pose_simulator
from ssg_env.simulators.timed import Phase, TimedSimulator, expand_at

GOAL = 4


class Corridor(TimedSimulator):
    """The goal pays less the later it is reached. A lift to it runs at times 5 to 7, and a trap opens at time 9."""

    name, action_names, variables, sides, horizon = "corridor", ("wait", "walk", "lift"), ("cell",), ("max",), 12

    def __init__(self, starts):
        self.starts, self.asked = starts, []

    def start(self):
        return [(mpq(1, len(self.starts)), cell) for cell in self.starts]

    def player(self, state):
        return None if state == GOAL else "max"

    def phases(self, state):
        self.asked.append(state)
        if state < 0:
            return [Phase(0, [(0, [(mpq(1), state, mpq(-1))])])]

        def prize(time):
            return 1 - mpq(9, 10) * (time + 1) / self.horizon

        wait = 0, [(mpq(1), state, 0)]
        walk = 1, [(mpq(1, 3), state + 1, prize if state + 1 == GOAL else 0), (mpq(2, 3), state, 0)]
        lift = [(2, [(mpq(1), GOAL, prize)])] if state == 1 else []
        trap = 1, [(mpq(9, 10), state, 0), (mpq(1, 10), -1, 0)]
        return [Phase(0, [wait, walk]), Phase(5, [wait, walk, *lift]), Phase(8, [wait, walk]), Phase(9, [trap])]

    def describe(self, state):
        return (state,)

    def observation_space(self, side="max"):
        return spaces.Discrete(GOAL + 2, start=-1)

    def observe(self, state):
        return state

    def fingerprint(self):
        return "corridor"


def by_recursion(starts, horizon, discount, pick):
    @functools.cache
    def value(state, time):
        if state == GOAL or time == horizon:
            return 0
        choices = expand_at(Corridor(starts), state, time)[1]
        return pick([sum(p * (r + discount * value(to, time + 1)) for p, to, r in ways) for _, ways in choices])

    return Fraction(sum(value(cell, 0) for cell in starts) / len(starts))


@pytest.mark.parametrize("starts", [[0], [0, 2, 3]])
@pytest.mark.parametrize(("horizon", "discount"), [(12, 1), (12, mpq(3, 4)), (6, 1), (1, 1)])
def test_values_verdicts_and_certificates(starts, horizon, discount, tmp_path):
    simulator = Corridor(starts)
    game, value = (
        ssg_env.Game(pose_simulator(simulator, discount, horizon)),
        by_recursion(starts, horizon, discount, max),
    )
    solution = solvers.bvi(game, 1e-12)
    assert solution.converged and solution.lower <= value <= solution.upper
    assert solution.explored <= 5 + (len(starts) > 1)
    assert solvers.certify(game, solution.strategy()).regret.upper < 1e-12
    guarantee = solvers.certify(game, ssg_env.UniformPolicy(game)).guarantee
    assert guarantee.lower <= by_recursion(starts, horizon, discount, lambda q: sum(q) / len(q)) <= guarantee.upper
    assert guarantee.upper - guarantee.lower < 1e-12
    assert game.build() and len(simulator.asked) == len(set(simulator.asked))
    assert solvers.certify(game, solution.strategy(), exact=True).exact == {
        "guarantee": value,
        "value": value,
        "regret": 0,
    }
    solution.save_certificate(tmp_path / "proof.json")
    assert solvers.check(game, tmp_path / "proof.json")
    found = solvers.brtdp(ssg_env.Game(pose_simulator(Corridor(starts), discount, horizon)), seed=0)
    assert found.converged and found.lower <= value <= found.upper


def test_the_game_with_its_clock_has_the_choices_of_each_time():
    game = ssg_env.Game(pose_simulator(Corridor([1])))
    game.build()
    game = pickle.loads(pickle.dumps(game))
    waiting = np.flatnonzero(game.values(np.arange(game.num_states))[:, 0] == 1)
    choices = {game.state(state)["steps"]: game.choices(state) for state in waiting}
    assert [time for time in sorted(choices) if "lift" in choices[time]] == [5, 6, 7]
    assert [time for time in sorted(choices) if choices[time] == ["walk"]] == [9, 10, 11]


def test_a_tabular_learner_copes_with_actions_that_come_and_go(tmp_path):
    run = agents.train(ssg_env.Game(pose_simulator(Corridor([0]))), "minimax-q", tmp_path, steps=3000, checkpoints=2)
    game = ssg_env.Game(pose_simulator(Corridor([0])))
    report = solvers.certify(game, agents.load_agent(tmp_path, game).strategy(), exact=True)
    assert run.report.guarantee.lower <= report.exact["guarantee"] <= run.report.guarantee.upper
