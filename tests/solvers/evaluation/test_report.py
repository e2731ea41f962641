"""Reports as text, as pictures and in notebooks."""

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env import solvers


def verdict(env, policy=None):
    game = ssg_env.from_env(env)
    return solvers.certify(game, ssg_env.UniformPolicy(game) if policy is None else policy)


def test_the_mistakes_of_all_times_add_up_to_the_regret():
    report = verdict("FrozenLake-v1")
    mistakes = report.mistakes(100)
    assert len({each.state["observation"] for each in mistakes}) == len(mistakes) == 11
    assert sum(each.loss for each in mistakes) == pytest.approx(report.regret.lower, abs=1e-5)
    assert str(report).startswith("return [0.0139") and "optimal return" in repr(report)
    assert "digest" not in repr(mistakes)


def test_a_grid_is_drawn_as_a_map_of_its_losses(tmp_path):
    report = verdict("FrozenLake-v1", [1] * 16)
    losses = report.plot(tmp_path / "lake.svg").axes[0].images[0].get_array()
    assert losses.shape == (4, 4) and np.flatnonzero(losses.mask).tolist() == [5, 7, 11, 12, 15]
    assert losses.sum() == pytest.approx(report.regret.lower, abs=1e-5)
    with pytest.raises(ssg_env.InputError, match="suffix"):
        report.plot(tmp_path / "lake.txt")


def test_two_small_numbers_are_a_map_and_anything_else_a_bar_chart(tmp_path):
    space = gymnasium.spaces.MultiDiscrete([2, 8])
    pairs = gymnasium.wrappers.TransformObservation(
        gymnasium.make("FrozenLake-v1"), lambda n: np.array(divmod(n, 8)), space
    )
    assert verdict(pairs).plot(tmp_path / "pairs.png").axes[0].images[0].get_array().shape == (2, 7)
    pig = ssg_env.load("pig", constants={"goal": 6})
    report = solvers.certify(pig, ssg_env.UniformPolicy(pig))
    widths = [bar.get_width() for bar in report.plot(tmp_path / "pig.png").axes[0].patches]
    assert widths == [each.loss for each in report.mistakes(len(widths))] != []


def test_action_names_are_not_claimed_behind_a_wrapper_that_changes_actions():
    env = gymnasium.wrappers.TransformAction(gymnasium.make("FrozenLake-v1"), lambda action: 3 - action, None)
    assert "(" not in str(verdict(env).mistakes()[0]) and "(" in str(verdict(env.env).mistakes()[0])


def test_names_stay_text_in_a_notebook_and_in_a_picture(tmp_path):
    builder = ssg_env.GameBuilder("<script>$x^$")
    builder.add("start", "max", {"$\\bad{$": "lost", "<b>": "won"})
    builder.add("won")
    builder.add("lost")
    game = builder.build("start", ["won"])
    report = solvers.certify(game, ssg_env.UniformPolicy(game))
    for html in (report._repr_html_(), solvers.bvi(game)._repr_html_()):
        assert "&lt;script&gt;" in html and "<script>" not in html and "[1, 1]" in html
    assert "$\\bad{$" in report.plot(tmp_path / "names.png").axes[0].texts[0].get_text()
