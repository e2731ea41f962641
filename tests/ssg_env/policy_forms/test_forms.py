"""Each form of policy gets the return that it earns in the real environment."""

import copy
import subprocess
import sys
from collections import defaultdict

import gymnasium
import numpy as np
import pytest
import torch
from torch import nn

import ssg_env
from ssg_env import agents, solvers
from tests.support.python_games import Race, agrees, corridor, returns

ACTIONS = [0, 3, 3, 3, 0, 0, 2, 0, 3, 1, 0, 0, 0, 2, 1, 0]
Q = np.eye(4)[ACTIONS] + np.random.default_rng(0).random((16, 4)) / 2 - 2


def lake():
    return gymnasium.make("FrozenLake-v1", max_episode_steps=30)


@pytest.fixture(scope="module")
def oracle():
    return agents.Oracle(lake())


@pytest.fixture(scope="module")
def earned():
    return returns(lake(), ACTIONS.__getitem__, 3000)


def linear(table):
    layer = nn.Linear(*table.shape, bias=False)
    layer.weight.data = torch.tensor(table.T, dtype=torch.float32)
    return layer


class ActorCritic(nn.Module):
    def __init__(self):
        super().__init__()
        self.actor, self.critic = nn.Sequential(nn.Dropout(), linear(Q)), nn.Linear(16, 1)

    def forward(self, inputs):
        self.last = self.actor(inputs)
        return self.last, self.critic(inputs)


class Remembering(nn.Linear):
    memory = 0

    def forward(self, inputs):
        self.memory = self.memory + super().forward(inputs).reshape(-1, 4)[0]
        return super().forward(inputs) + self.memory


def trained_actor_critic():
    (network := ActorCritic())(torch.eye(16))
    return network


FORMS = {
    "values": lambda: Q,
    "lists": lambda: Q.tolist(),
    "tensor": lambda: torch.tensor(Q, requires_grad=True),
    "actions": lambda: np.array(ACTIONS),
    "actions as floats": lambda: np.array(ACTIONS, float),
    "one-hot rows": lambda: np.eye(4)[ACTIONS],
    "dict of actions": lambda: dict(enumerate(ACTIONS)),
    "dict of rows": lambda: {np.int64(cell): row for cell, row in enumerate(Q)},
    "dict of dicts": lambda: {cell: dict(enumerate(row)) for cell, row in enumerate(Q)},
    "dict of pairs": lambda: {pair: Q[pair] for pair in np.ndindex(Q.shape)},
    "text keys": lambda: {str(cell): row for cell, row in enumerate(Q)},
    "function": lambda: lambda cell: np.argmax(Q[cell]),
    "function of values": lambda: Q.__getitem__,
    "function with torch": lambda: lambda cell: torch.tensor(Q[cell]).argmax().view(1, 1),
    "one-hot network": lambda: linear(Q),
    "embedding": lambda: nn.Embedding.from_pretrained(torch.tensor(Q)),
    "actor and critic": trained_actor_critic,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_earns_what_is_certified(oracle, earned, name):
    report = oracle.certify(FORMS[name]())
    assert agrees(earned, report.guarantee)
    assert (
        report.guarantee
        == solvers.certify(oracle.game, ssg_env.RulePolicy(oracle.game, lambda s: ACTIONS[s["observation"]])).guarantee
    )
    assert solvers.certify(oracle.game, FORMS[name]()).guarantee == report.guarantee


@pytest.mark.parametrize("view", ["box", "tuple", "dict"])
def test_other_observations(view):
    oracle, show = agents.Oracle(corridor(view)), corridor(view).unwrapped.view
    torch.manual_seed(3)
    flat = gymnasium.spaces.flatten
    space = corridor(view).observation_space
    network = nn.Linear(gymnasium.spaces.flatdim(space), 2)

    def act(observation):
        return int(network(torch.tensor(flat(space, observation), dtype=torch.float32)).argmax())

    forms = [network, act]
    if view != "dict":
        forms.append({tuple(show(place)): act(show(place)) for place in range(5)})
        forms.append(table := np.zeros((5, 5, 2) if view == "box" else (3, 2, 2)))
        for place in range(5):
            table[(*map(int, show(place)), act(show(place)))] = 1
    (guarantee,) = {oracle.certify(form).guarantee for form in forms}
    assert agrees(returns(corridor(view), act, 1000), guarantee)


def test_a_defaultdict_is_left_unchanged_and_its_gaps_and_ties_are_told(oracle):
    for table in (
        defaultdict(lambda: np.zeros(4), {0: Q[0]}),
        defaultdict(lambda: defaultdict(float), {0: defaultdict(float, {1: -1})}),
    ):
        before, notes = copy.deepcopy(table), " ".join(oracle.certify(table).notes)
        assert table.keys() == before.keys() and len(table[0]) == len(before[0])
        assert "lacks 2 of the 3" in notes or "lacks 10 of the 11" in notes
        assert "Ties" in notes and "first action" in notes
    right = oracle.certify(defaultdict(lambda: [0, 0, 1, 0]))
    assert right.guarantee == oracle.certify([2] * 16).guarantee


def test_numbers_that_sum_to_one_need_a_reading(oracle):
    table, rng = 0.05 + 0.8 * np.eye(4)[ACTIONS], np.random.default_rng(0)
    for form in (
        table,
        dict(enumerate(table)),
        table.__getitem__,
        nn.Sequential(linear(np.log(table)), nn.Softmax(-1)),
    ):
        with pytest.raises(ssg_env.InputError, match=r'"probabilities" samples.*"values" takes'):
            oracle.certify(form)
        assert oracle.certify(form, read_as="values").guarantee == oracle.certify(Q).guarantee
    sampled = oracle.certify(table, read_as="probabilities").guarantee
    assert agrees(returns(lake(), lambda cell: rng.choice(4, p=table[cell]), 2000), sampled)
    assert oracle.certify(linear(np.log(table)), read_as="logits").guarantee.lower == pytest.approx(sampled.lower, 1e-5)


def test_a_mask_that_is_advice_is_applied_only_on_request():
    oracle, left = agents.Oracle(corridor()), np.tile([1.5, 0.0], (5, 1))
    assert "mask is not applied" in " ".join((unmasked := oracle.certify(left)).notes)
    assert unmasked.guarantee == oracle.certify([0] * 5).guarantee
    assert oracle.certify(left, use_masking=True).guarantee == oracle.certify([0, 1, 0, 0, 0]).guarantee


def test_two_players_and_games_without_observations():
    race = ssg_env.from_rules(Race())
    sprint, walk = (ssg_env.RulePolicy(race, lambda _, action=action: action) for action in ("sprint", "walk"))
    assert solvers.evaluate(race, lambda _: [0.0, 5.0], lambda _: "walk") == solvers.evaluate(race, sprint, walk)
    assert (
        agents.Oracle(Race(), player="min").certify(lambda _: 0).guarantee
        == solvers.certify(race, walk, "min").guarantee
    )
    pig = ssg_env.load("pig", constants={"goal": 6})
    env = ssg_env.SeatEnv(pig, "min", observation="index")
    table = np.random.default_rng(0).normal(size=(env.observation_space.n, env.action_space.n))
    greedy = ssg_env.ObservationPolicy(
        pig, lambda at, masks: np.where(masks, table[at], -99).argmax(1), observation="index"
    )
    for form in (table, table.__getitem__):
        assert agents.Oracle(env).certify(form).guarantee == solvers.certify(pig, greedy, "min").guarantee
    with pytest.raises(ssg_env.InputError, match="RulePolicy"):
        solvers.certify(pig, lambda state: state["turn"])


@pytest.mark.parametrize(
    ("form", "match"),
    [
        (Q.T, "transpose"),
        (np.zeros((64, 4)), r"shape \(16, 4\)"),
        (Q.max(axis=1), "state values"),
        (np.full((16, 4), np.nan), "nan"),
        ([7] * 16, "Expected an action"),
        ({(0, 1): 2, (1, 1): 3}, "keys of your own"),
        ({(0, 1, 2): Q[0]}, "neither an observation"),
        ({"s0": 1}, "none of the table's keys"),
        ({100 + cell: 1 for cell in range(16)}, "none of the table's keys"),
        (Remembering(16, 4), "answers differently"),
        (lambda cell, epsilon: 0, "one observation"),
        (lambda cell: {}[cell], "raises KeyError"),
        (lambda cell: None, "gives None"),
        (nn.Linear(5, 4), "These inputs were tried"),
        ("q.npy", "numpy.load"),
    ],
)
def test_what_does_not_fit_is_refused(oracle, form, match):
    with pytest.raises(ssg_env.InputError, match=match):
        oracle.certify(form)


def test_a_function_that_changes_between_calls_is_refused(oracle):
    calls = iter(range(10**6))
    with pytest.raises(ssg_env.InputError, match="does not repeat itself"):
        oracle.certify(lambda cell: next(calls) % 3)


def test_torch_is_imported_only_for_a_network(tmp_path):
    code = (
        "import sys; from ssg_env import agents; oracle = agents.Oracle('FrozenLake-v1', sys.argv[1]); "
        "[oracle.certify(form) for form in ([0] * 16, {0: 1}, lambda cell: 2)]; sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == 0
