"""Solvers, agents, policies and environments in random order on one `Game`, with every answer against brute force."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import ssg_env
from ssg_env import agents, solvers
from tests.support.paying_games import PayingGame, paying_games
from tests.support.proofs import assert_proves, weighted_policy
from tests.support.small_games import contains, small_games

SIDES = st.sampled_from(["max", "min"])
SEEDS = st.integers(0, 1000)
LIMITS = st.sampled_from([{}, {}, {"max_states": 1}, {"max_states": 2}, {"max_states": 3}, {"timeout": 0}])
METHODS = [solvers.bvi, solvers.bvi_paper, solvers.bvi_collapse, solvers.exact]


class Meddler(ssg_env.UniformPolicy):
    """Builds the game whenever it is asked."""

    def probabilities(self, states):
        self.game.build()
        return super().probabilities(states)


class OneGame(RuleBasedStateMachine):
    @initialize(small=st.one_of(small_games(), paying_games()), is_table=st.booleans())
    def start(self, small, is_table):
        self.small, self.value, self.make = small, small.value(), small.build if is_table else small.as_commands
        self.game = self.make()
        self.policies = [ssg_env.UniformPolicy(self.game), Meddler(self.game)]
        self.searcher = agents.BRTDPAgent(self.game, seed=0)
        self.solutions, self.envs = [], []

    def policy_for(self, side, random):
        return random.choice([policy for policy in self.policies if policy.player in (None, side)])

    def guarantee_of(self, side, policy):
        """On a copy, so that checking expands nothing."""
        return self.small.guarantee_of(side, pickle.loads(pickle.dumps(policy)))

    def keep(self, solution, limits):
        assert contains(solution, self.value) and (solution.converged or limits)
        self.solutions.append(solution)
        self.policies += [solution.strategy("max"), solution.strategy("min")]

    def grower(self, after):
        """A callback that builds the game in the middle of a solver's work."""
        calls = []
        return lambda progress: calls.append(progress) or (len(calls) > after and self.game.build())

    @rule(limits=LIMITS)
    def build(self, limits):
        assert self.game.build(**limits) or limits

    @rule(method=st.sampled_from(METHODS), limits=LIMITS, after=st.sampled_from([1, 2, 10**9]))
    def solve(self, method, limits, after):
        method = solvers.bvi if isinstance(self.small, PayingGame) and method in METHODS[1:3] else method
        self.keep(method(self.game, callback=self.grower(after), **limits), limits)

    @rule(seed=SEEDS, limits=LIMITS, random=st.randoms(), after=st.sampled_from([1, 2, 10**9]))
    def search(self, seed, limits, random, after):
        guide = random.choice([None, *self.policies])
        self.keep(solvers.brtdp(self.game, seed=seed, guide=guide, callback=self.grower(after), **limits), limits)

    @rule(steps=st.integers(1, 5))
    def search_on(self, steps):
        self.keep(self.searcher.learn(steps), limits=True)

    @rule(name=st.sampled_from(["greedy", "mcts", "vi", "optimal", "minimax-q"]), side=SIDES, seed=SEEDS)
    def make_agent(self, name, side, seed):
        agent = agents.make(name, self.game, side, seed)
        agent.learn(20)
        self.policies.append(agent.strategy())
        if name == "optimal":  # From every state, so that no blunder of the opponent goes unpunished.
            copy = pickle.loads(pickle.dumps(self.policies[-1]))
            achieved, values = self.small.guarantees(side, self.small.read(side, copy)), self.small.values()
            names = [self.small.name_of(copy.game, state) for state in range(copy.game.num_states)]
            assert all(is_near(achieved[name], values[name]) for name in names)

    @rule(random=st.randoms())
    def make_rule(self, random):
        self.policies.append(weighted_policy(self.small, self.game, random))

    @rule(side=SIDES, random=st.randoms(), limits=LIMITS, exact=st.booleans())
    def certify(self, side, random, limits, exact):
        policy = self.policy_for(side, random)
        report = solvers.certify(self.game, policy, side, exact=exact, **limits)
        guarantee = self.guarantee_of(side, policy)
        assert contains(report.guarantee, guarantee) and contains(report.value, self.value)
        assert contains(report.regret, self.small.regret(guarantee)) and (report.converged or limits)
        assert not (exact and report.converged) or report.exact["guarantee"] == guarantee
        pair = pickle.loads(pickle.dumps((policy, report.best_response)))[:: 1 if side == "max" else -1]
        met = self.small.play(*map(self.small.read, ("max", "min"), pair))["s0"]
        assert contains(report.guarantee, met)
        self.policies.append(report.best_response)
        if random.random() < 0.3:
            assert all(mistake.loss > 0 for mistake in report.mistakes())

    @rule(random=st.randoms(), limits=LIMITS)
    def evaluate(self, random, limits):
        pair = [self.policy_for(side, random) for side in ("max", "min")]
        interval = solvers.evaluate(self.game, *pair, **limits)
        copies = pickle.loads(pickle.dumps(pair))
        assert contains(interval, self.small.play(*map(self.small.read, ("max", "min"), copies))["s0"])

    @rule(side=SIDES, random=st.randoms(), is_vector=st.booleans())
    def open_env(self, side, random, is_vector):
        opponent = self.policy_for("min" if side == "max" else "max", random)
        seat = self.game, *([1] if is_vector else []), side, opponent
        self.envs.append((ssg_env.VectorSeatEnv if is_vector else ssg_env.SeatEnv)(*seat))
        self.envs[-1].reset(seed=random.randrange(100))

    @rule()
    def step_envs(self):
        for env in self.envs:
            assert env.step(np.array([0]))[0] in env.observation_space

    @rule(random=st.randoms())
    def store_a_strategy(self, random):
        for solution in random.sample(self.solutions, min(len(self.solutions), 1)):
            with tempfile.TemporaryDirectory() as folder:
                solution.strategy().save(Path(folder) / "strategy.json")
                fresh = self.make()
                report = solvers.certify(
                    fresh, ssg_env.Strategy.load(Path(folder) / "strategy.json", fresh), exact=True
                )
            assert report.exact["guarantee"] >= solution.lower

    def teardown(self):
        for solution in getattr(self, "solutions", [])[:3]:  # They must have outlasted all that came after them.
            assert_proves(self.small, self.game, solution)


def is_near(one, two):
    return one == two or abs(one - two) <= 1e-6 * max(1, min(abs(one), abs(two)))


class OnePrismGame(OneGame):
    """For `make bounds`, which has to compile anew. One kind of game needs half of the kernels."""

    @initialize(small=small_games())
    def start(self, small):
        OneGame.start(self, small, is_table=False)


TestOneGame, TestOnePrismGame = OneGame.TestCase, OnePrismGame.TestCase
TestOneGame.settings = TestOnePrismGame.settings = settings(stateful_step_count=8)
