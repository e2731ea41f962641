"""Rewards in the compiled explorer and in the plain form."""

import dataclasses
import random
from fractions import Fraction

import pytest

import ssg_env
from ssg_env.game import Game, space_of
from ssg_env.model.model import Action
from ssg_env.model.objective import Total
from ssg_env.reference.registry import plain_form
from tests.support.explorer import assert_same, real

MOVES = ["0.5:(x'=mod(x+1, 5)) + 0.5:(y'=mod(y+1, 5))", "0.5:(y'=mod(y+1, 5)) + 0.5:(x'=mod(x+1, 5))", "(x'=0)"]


def rewarded(write, kind, moves, rewards, deadlock=None):
    """A game whose actions all have one name. `moves` are their guards and updates, and `deadlock` is a reward."""
    commands = "\n".join(f"[a{number}] {move};" for number, move in enumerate(moves))
    formulas = "\n".join(f"formula r{number} = {text};" for number, text in enumerate([*rewards, deadlock or 0]))
    text = f"{kind} module m x:[0..4]; y:[0..4];\n{commands}\n[z] false -> (y'=0); endmodule\n{formulas}"
    problem = space_of(ssg_env.load(write(text), "Pmax=? [ F false ]")).problem
    named = [action._replace(name="go") for action in problem.model.actions]
    *actions, last = (
        action._replace(reward=problem.model.definitions[f"r{number}"]) for number, action in enumerate(named)
    )
    stuck = deadlock and Action("deadlock", None, last.parts, reward=last.reward)
    model = dataclasses.replace(problem.model, actions=actions, deadlock=stuck)
    objective = dataclasses.replace(problem.objective, total=Total())
    return Game(dataclasses.replace(problem, model=model, objective=objective))


def always(moves):
    return [f"true -> {move}" for move in moves]


def means(game, state=0):
    graph = space_of(game).expand(space_of(game).checked([state]))
    return graph.rewards.mean[graph.first_choice[state] : graph.end_choice[state]].tolist()


@pytest.mark.parametrize("kind", ["mdp", "dtmc"])
@pytest.mark.parametrize("seed", range(3))
def test_generated_rewards(write, kind, seed):
    draw = random.Random(seed)
    for _ in range(40):
        one, two = (f"max(-1000, min(1000, {real(draw, 2)}))" for _ in range(2))
        pool = [
            one,
            two,
            f"-{one}",
            f"{one}+{two}-{two}",
            f"{one}+1e-40",
            "0",
            "x-y",
            "(x>1 ? 0.1 : 0)+(y>1 ? 0.9 : 0)",
        ]
        moves = [f"{draw.choice(['true', 'x<4', 'y!=3'])} -> {move}" for move in MOVES]
        assert_same(rewarded(write, kind, moves, draw.choices(pool, k=3), draw.choice([None, two])))


def test_choices_merge_only_if_their_rewards_are_equal(write):
    game = rewarded(write, "mdp", always([MOVES[0]] * 5), ["0.1*(x+3)", "0.3", "0.3+1e-40", "1", "0.1*(x+10)"])
    (lower, upper), _, point = means(game)
    assert Fraction(lower) < Fraction(3, 10) < Fraction(upper) and point == (1, 1)


def test_a_dtmc_averages_rewards_and_keeps_their_outcomes_apart(write, questions):
    game = rewarded(write, "dtmc", always(["(x'=1)"] * 4), ["0.1+x", "0.2", "-0.5", "0.2+y"])
    space = space_of(game)
    assert means(game) == [(0, 0)] and not questions
    assert space.payouts[:3].tolist() == [0.1, 0.2, -0.5] and space.graph.probability[:3].tolist() == [0.25, 0.5, 0.25]
    assert game.successors(0, 0) == {1: 1.0} and plain_form(space.problem).expand((1, 0))[1][0].reward == Fraction(1, 4)


def test_a_deadlock_takes_the_models_own_move(write):
    game = rewarded(write, "mdp", ["x=0 -> (x'=1)&(y'=3)"], ["2"], deadlock="y+0.5")
    game.build()
    assert game.choices(1) == ["deadlock"] and means(game, 1) == [(3.5, 3.5)]
    assert game.state(*game.successors(1, 0)) == {"x": 1, "y": 0}
    assert_same(game)


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("1 + (x=2 ? 1/(x-2) : 0)", r"prism:4:\d+: a reward is infinite or not a number, in state \(x=2, y=0\)"),
        ("-x*1e100", r"a reward is larger in size than the limit of 1e\+100, in state \(x=2, y=0\)"),
        ("0/0", r"a reward is infinite or not a number, in state \(x=0, y=0\)"),
    ],
)
def test_a_reward_must_be_finite(write, reward, message):
    with pytest.raises(ssg_env.InputError, match=message):
        rewarded(write, "mdp", always(MOVES[:1]), [reward]).build()


def test_a_reward_that_is_never_earned_is_no_error(write):
    assert rewarded(write, "mdp", ["x>4 -> true", "true -> (y'=1)"], ["1/0", "1"]).build()
