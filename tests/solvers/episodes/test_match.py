"""What is said of each move and each ending, against brute force in fractions."""

import math
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.match import Ending, Match
from tests.support.paying_games import paying_games
from tests.support.small_games import LOSE, PAY, WIN, contains, small_games


def finished(match, most=40):
    play = match.begin()
    assert list(match.moves(play, most, Budget())) == play.moves
    return play


def true_worth(small, values, state, action):
    choice = small.choices[state][int(action[1:])]
    later = [values[to] * chance for to, chance in choice.items() if to != PAY]
    return choice.get(PAY, 0) + getattr(small, "discount", 1) * sum(later)


@settings(max_examples=settings().max_examples * 2 // 5)
@given(small_games() | paying_games(), st.randoms(use_true_random=True), st.sampled_from([None, None, 2]))
def test_values_mistakes_and_endings_are_true(small, random, max_states):
    game, side, values = small.build(), random.choice(["max", "min"]), small.values()
    options = {name: [f"a{number}" for number in range(len(own))] for name, own in small.choices.items()}
    picks = {name: random.sample(own, random.choice([1, 1, len(own)])) for name, own in options.items()}
    policy = ssg_env.RulePolicy(game, lambda at: dict.fromkeys(own := picks[at["state"]], Fraction(1, len(own))))
    report = solvers.certify(game, policy, side, max_states=max_states)
    play = finished(Match.against_best_response(report, policy, random.randrange(100)))
    for move in play.moves:
        here, there = (small.name_of(game, position.state) for position in (move.before, move.after))
        worth, value = true_worth(small, values, here, move.action), values[here]
        assert contains(move.before.value, value) and contains(move.after.value, values[there])
        assert contains(move.decision, 0 if worth == value else worth - value)
        assert move.before.player != side or move.action in picks[here]
        reward = small.choices[here][int(move.action[1:])].get(PAY, 0)
        drawn = reward + getattr(small, "discount", 1) * values[there]
        assert move.reward == float(reward) and contains(move.luck, 0 if drawn == worth else drawn - worth)
        if move.better is not None:
            better = true_worth(small, values, here, move.better)
            assert better > worth if move.before.player == "max" else better < worth
        elif max_states is None:
            assert worth == value or abs(worth - value) < 1e-4 * max(1, abs(value))
    last = small.name_of(game, play.position.state)
    assert play.ending == Ending.OVER or last not in (WIN, LOSE)
    if play.loop and play.loop.worth:
        other = "min" if side == "max" else "max"
        staying = small.play(small.read(side, policy), small.read(other, report.best_response))[last]
        assert contains(play.loop.worth, staying)
        if max_states is None:
            assert (play.loop.loser is None) == (staying == values[last])
            assert (play.loop.way_out is None) == (play.loop.loser is None)
    assert all(transcript.conclusion(play)) and len(transcript.scenes(play)) == len(play.moves) + 1


def corridor(property=None, **options):
    """Waiting in any of three rooms loses nothing, since the door stays open."""
    builder = ssg_env.GameBuilder()
    builder.add("a", "max", {"on": "b"})
    builder.add("b", "max", {"back": "a", "on": "c"})
    builder.add("c", "max", {"back": "b", "leave": {"out": "3/4", "pit": "1/4"}})
    builder.add("out")
    builder.add("pit")
    return builder.build("a", ["out"], property=property, **options)


def test_a_stalling_policy_makes_no_mistake_and_is_told_its_way_out():
    for property in (None, '<<max>> Pmin=? [ G !"target" ]'):
        game = corridor(property)
        policy = ssg_env.RulePolicy(game, lambda at: {"on": 0.5, "back": 0.5} if at["state"] == "b" else "back")
        play = finished(Match.against_best_response(solvers.certify(game, policy), policy, 0))
        assert play.ending == Ending.ENDLESS and play.loop.size == 3 and play.stalls and play.is_lost
        assert not play.mistakes and "The way out is leave at state=c." in transcript.conclusion(play)


def test_a_long_play_that_can_end_is_not_called_endless():
    game = corridor()
    rare = {"back": 1 - 1e-9, "leave": 1e-9}
    policy = ssg_env.RulePolicy(game, lambda at: rare if at["state"] == "c" else "on")
    play = finished(Match.against_best_response(solvers.certify(game, policy), policy, 0))
    assert (play.ending, play.result, len(play.moves)) == (Ending.CUT, None, 40)
    assert "If it went on for ever, the property would fail." in transcript.conclusion(play)


def test_plays_are_drawn_with_the_chances_that_the_oracle_computes():
    game = ssg_env.load("courier", constants={"length": 2, "barriers": 1})
    report = solvers.certify(game, policy := ssg_env.UniformPolicy(game))
    match = Match.against_best_response(report, policy, 0)
    results = [finished(match).result for _ in range(300)]
    mean = sum(results) / len(results)
    assert abs(mean - report.guarantee.lower) < 4 * math.dist(results, [mean] * len(results)) / len(results)
