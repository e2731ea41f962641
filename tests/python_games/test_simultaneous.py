"""The ways in for games in which both players move at once."""

import copy
import pickle
from typing import ClassVar

import numpy as np
import pettingzoo
import pytest
from gymnasium import spaces
from pettingzoo.utils import AssertOutOfBoundsWrapper, BaseParallelWrapper, BaseWrapper, parallel_to_aec

import ssg_env
from ssg_env import agents, solvers
from ssg_env.simulators.simultaneous.rules import SimultaneousRulesSimulator
from tests.support.python_games import agrees
from tests.support.simultaneous import DUEL_VALUE, Duel


def rps(kind):
    return pettingzoo.make(kind, "classic/rps-v2", max_cycles=2)


def holds(interval, value, digits=10):
    return round(interval.lower, digits) <= round(value, digits) <= round(interval.upper, digits)


@pytest.mark.parametrize(
    ("name", "discount", "states", "uniform"),
    [
        ("markov_soccer", 0.9, 1444 + 1, -0.6240494272),  # One more draws the start.
        ("oshi_zumo(coins=10,size=3,min_bid=1)", 1, 340, -0.9941556437),
        ("matrix_brps", 1, 1, -25 / 3),
    ],
)
def test_known_values(name, discount, states, uniform):
    pytest.importorskip("pyspiel")
    game = ssg_env.from_openspiel(name, discount)
    report = solvers.certify(game, ssg_env.UniformPolicy(game))
    assert report.converged and holds(report.value, 0) and holds(report.guarantee, uniform) and game.explored == states


def test_goofspiel_against_openspiels_best_response():
    pyspiel = pytest.importorskip("pyspiel")
    from open_spiel.python import policy
    from open_spiel.python.algorithms import best_response

    spiel = pyspiel.load_game("goofspiel(num_cards=3,returns_type=point_difference)")
    turns = pyspiel.convert_to_turn_based(spiel)
    exploit = best_response.BestResponsePolicy(turns, 0, policy.UniformRandomPolicy(turns))
    report = solvers.certify(ssg_env.from_openspiel(spiel), policy.UniformRandomPolicy(spiel), "min")
    assert holds(report.value, 0) and holds(report.guarantee, exploit.value(turns.new_initial_state()))


@pytest.mark.parametrize(
    ("name", "fault"), [("matrix_pd", "constant sum"), ("goofspiel(imp_info=True)", "imperfect information")]
)
def test_other_games_of_openspiel_are_refused(name, fault):
    pytest.importorskip("pyspiel")
    with pytest.raises(ssg_env.InputError, match=fault):
        ssg_env.from_openspiel(name)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rps("aec"),
        lambda: rps("parallel"),
        lambda: parallel_to_aec(rps("parallel")),
        lambda: AssertOutOfBoundsWrapper(parallel_to_aec(BaseParallelWrapper(rps("parallel")))),
        lambda: BaseWrapper(parallel_to_aec(BaseParallelWrapper(rps("parallel")))),
    ],
)
def test_rock_paper_scissors(make):
    game = ssg_env.from_env(make())
    for player, sign in (("max", -1), ("min", 1)):
        report = solvers.certify(game, lambda _: 0, player)
        assert holds(report.value, 0) and holds(report.guarantee, 2 * sign) and "randomise" in report.notes[-1]
    assert solvers.certify(game, lambda _: np.random.randint(3)).regret.upper < 1e-6
    assert holds(solvers.evaluate(game, lambda _: 0, lambda last: (last + 1) % 3), -2)  # Paper, and paper again.


def test_with_full_information_the_second_player_sees_the_first_move():
    assert holds(solvers.bvi(ssg_env.from_env(rps("aec"), full_information=True)), -2)


@pytest.mark.parametrize("make", [Duel, lambda: parallel_to_aec(Duel()), lambda: BaseParallelWrapper(Duel())])
def test_a_students_parallel_environment(make):
    game = ssg_env.from_env(make)
    assert holds(solvers.bvi(game), DUEL_VALUE)
    assert holds(solvers.bvi(pickle.loads(pickle.dumps(game))), DUEL_VALUE)
    assert [game.seat(side).choices(1) for side in ("max", "min")] == [["1", "2"], ["0", "1"]]


def test_evaluate_agrees_with_the_environment_itself():
    def striker(seen):
        return 1 + int(np.random.random() < 0.3) + int(seen[1]) * (seen[0] == 1)

    def keeper(seen):
        return int(np.random.random() < 0.2 * seen[0])

    env, totals = Duel(), np.zeros(4000)
    env.rng = np.random.default_rng(0)
    np.random.seed(0)
    for episode in range(len(totals)):
        seen = env.reset()[0]
        while env.agents:
            seen, rewards, *_ = env.step({"striker": striker(seen["striker"]), "keeper": keeper(seen["keeper"])})
            totals[episode] += rewards["striker"]
    assert agrees(totals, solvers.evaluate(ssg_env.from_env(env), striker, keeper))


def test_hidden_information_is_refused_by_name():
    with pytest.raises(ssg_env.InputError, match=r'imperfect information.*"min" observes.*`wind` is'):
        solvers.bvi(ssg_env.from_env(Duel(hides_wind=True)))
    solution = solvers.bvi(ssg_env.from_env(Duel(hides_wind=True), full_information=True))
    assert holds(solution, DUEL_VALUE) and "both players see the whole state" in solution.notes[0]


def test_rewards_without_a_constant_sum_are_refused():
    class Friendly(BaseParallelWrapper):
        def step(self, actions):
            seen, rewards, *rest = super().step(actions)
            return seen, dict.fromkeys(rewards, rewards["striker"]), *rest

    with pytest.raises(ssg_env.InputError, match="constant sum"):
        solvers.bvi(ssg_env.from_env(Friendly(Duel())))


class Tell(pettingzoo.AECEnv):
    """Matching pennies in turns. In the round `tells`, the second agent is shown the first one's coin."""

    metadata: ClassVar = {"name": "tell"}

    def __init__(self, rounds, tells):
        self.possible_agents, self.rounds, self.tells = ["even", "odd"], rounds, tells

    def action_space(self, agent):
        return spaces.Discrete(2)

    def observation_space(self, agent):
        return spaces.MultiDiscrete([self.rounds + 1, 3])

    def observe(self, agent):
        return np.array([self.round, self.coin if self.round == self.tells else 2])

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection, self.round, self.coin = self.possible_agents[:], "odd", 0, 2
        self.rewards, self._cumulative_rewards = dict.fromkeys(self.agents, 0), dict.fromkeys(self.agents, 0)
        self.terminations, self.truncations = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, False)
        self.infos = {agent: {} for agent in self.agents}

    def step(self, action):
        if self.terminations[self.agent_selection]:
            self._was_dead_step(action)
            return
        self._cumulative_rewards[self.agent_selection], won = 0, 0
        if self.agent_selection == "odd":
            self.agent_selection, self.coin = "even", int(action)
        else:
            won = (1 + 2 * self.coin) * int(action == self.coin)
            self.agent_selection, self.coin, self.round = "odd", 2, self.round + 1
            self.terminations = dict.fromkeys(self.agents, self.round == self.rounds)
        self.rewards = {"even": won, "odd": -won}
        self._accumulate_rewards()


def test_a_hidden_move_is_recognised_whoever_moves_first():
    assert holds(solvers.bvi(ssg_env.from_env(Tell(2, tells=None))), 1.5)
    assert holds(solvers.bvi(ssg_env.from_env(Tell(1, tells=0))), 1)
    for rounds in (2, 40):
        with pytest.raises(ssg_env.InputError, match="imperfect information"):
            solvers.bvi(ssg_env.from_env(Tell(rounds, tells=rounds - 1)))


def test_the_cross_check_catches_swapped_players(monkeypatch):
    def swapped(self):
        return lambda state, pair, rng: self.rules.step(state, pair[1], pair[0], rng)

    monkeypatch.setattr(SimultaneousRulesSimulator, "_stepper", swapped)
    with pytest.raises(ssg_env.InputError, match="differs from the game that was derived from it"):
        solvers.bvi(ssg_env.load("soccer"))


class Guess(ssg_env.SimultaneousRules):
    """Each player is shown the stake in its own terms."""

    actions = (0, 1)
    observation_space = spaces.Discrete(4)

    def initial(self, rng):
        return int(rng.integers(1, 3))

    def is_over(self, state):
        return state == 0

    def step(self, state, max_action, min_action, rng):
        return 0, state * (max_action == min_action) * (1 + max_action)

    def observe(self, state, player):
        return state if player == "max" else 3 - state


def test_the_oracle_takes_each_players_own_observations():
    oracle = agents.Oracle(Guess(), player="min")
    assert holds(oracle.value, 1)
    assert oracle.q_values(1) == pytest.approx(np.array([[2, 0], [0, 4]]))
    table = np.array([[1, 0], [2 / 3, 1 / 3], [1, 0], [1, 0]])
    assert holds(oracle.certify(table, read_as="probabilities").guarantee, (1 + 4 / 3) / 2)
    assert holds(solvers.certify(oracle.game, copy.deepcopy(oracle.best_policy)).regret, 1 / 6)
    striker = agents.Oracle(Duel()).q_values(np.array([1, 0]))
    assert striker == pytest.approx(np.array([[0, 2 / 3], [2 / 3, 0], [-np.inf, -np.inf]]))
    assert agents.Oracle(Duel(), player="min").q_values(np.array([1, 0])) == pytest.approx(striker.T)
