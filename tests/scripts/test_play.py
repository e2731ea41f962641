"""`ssg play`: who can play, on which games, and what is shown."""

import io
import json
import signal
import sys

import gymnasium
import numpy as np
import pytest
from PIL import Image, ImageSequence

import ssg_env
from ssg_env.envs.rendering import Renderer
from ssg_scripts.main import run

SMALL = ("pursuit", "-c", "size=3")
LAMP = """
import gymnasium
import numpy as np

class Lamp(gymnasium.Env):
    '''Two presses end it. The picture shows their number and the last button, which is no part of the state.'''

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 1}
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(3)

    def __init__(self, shape=(4, 4, 3)):
        self.shape = tuple(shape)

    def reset(self, *, seed=None, options=None):
        self.presses = self.last = 0
        return 0, {}

    def step(self, action):
        self.presses, self.last = self.presses + 1 + int(self.presses and action == 2), int(action)
        return 0, float(action == 1), self.presses >= 2, False, {}

    def render(self):
        print("drawing")
        if self.render_mode == "ansi":
            return f"\\x1b[31mlast {self.last}\\x1b[0m\\x1b[2J"
        return np.full(self.shape, [80 * self.presses, 120 * self.last, 0][: self.shape[-1]], np.uint8)
"""


@pytest.fixture
def play(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, checks its status, and gives its JSON, its error or its text."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lamp.py").write_text(LAMP)

    def call(*arguments, typed=b"", status=0):
        capsys.readouterr()
        stream = io.BytesIO(typed) if isinstance(typed, bytes) else typed
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream, "utf-8"))
        found = run(["play", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status == 2 else json.loads(out) if "--json" in arguments else out

    return call


def frames(path):
    with Image.open(path) as animation:
        return [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(animation)]


def test_text_json_and_animation_tell_the_same_plays(play):
    arguments = *SMALL, "random", "--episodes", 2, "--seed", 1
    text, episodes = play(*arguments, "--out", "plays.gif"), play(*arguments, "--json")["episodes"]
    moves = [move for episode in episodes for move in episode["moves"]]
    assert text.count("MISTAKE") == sum(move["mistake"] and move["player"] == "max" for move in moves) > 0
    assert text.count("so max loses") == sum(episode["result"] == 0 for episode in episodes)
    assert len(frames("plays.gif")) == len(moves) + 2
    assert episodes != play(*SMALL, "random", "--episodes", 2, "--json")["episodes"]


def test_stored_policies_take_their_own_side(play):
    assert run(["solve", *SMALL, "--strategy", "guard.json", "--player", "min"]) == 0
    assert run(["train", *SMALL, "--agent", "greedy", "--out", "run"]) == 0
    assert play(*SMALL, "guard.json", "--json")["player"] == "min"
    assert play(*SMALL, "human", "--opponent", "run", "--json")["player"] == "min"
    assert play(*SMALL, "run", "--opponent", "guard.json", "--json")["opponent"] == "guard.json"
    assert "cannot play 'min'" in play(*SMALL, "run", "--opponent", "run", status=2)
    assert "did you mean 'human'" in play(*SMALL, "humen", status=2)


def test_a_person_is_asked_again_and_may_leave(play):
    text = play(*SMALL, "human", typed=b"up\n\n9\n\xff\x1b[2J\nw\n?\nWAI\n5\nq\n")
    assert text.count("is no action here") == 3 and "could be west or wait" in text and "north: 0." in text
    assert "Left after 4 moves" in text and "\x1b" not in text
    (episode,) = play(*SMALL, "human", "--episodes", 3, "--json", typed=b"wait")["episodes"]
    assert (episode["ending"], episode["result"], episode["moves"][0]["action"]) == ("left", None, "wait")


def test_ctrl_c_at_the_prompt_keeps_the_play(play):
    class Interrupting(io.BytesIO):
        def readline(self):
            return super().readline() or signal.raise_signal(signal.SIGINT)

    answer = play(*SMALL, "human", "--json", "--out", "so-far.gif", typed=Interrupting(b"wait\n"), status=3)
    assert (answer["reason"], answer["episodes"][0]["ending"], len(frames("so-far.gif"))) == (
        "interrupted",
        "stopped",
        3,
    )


def test_rewards_with_a_discount_add_up(play):
    arguments = "gym:FrozenLake-v1", "optimal", "--discount", "0.9", "--horizon", 8, "-c", "is_slippery=false"
    (episode,) = play(*arguments, "--json")["episodes"]
    assert episode["result"] == pytest.approx(0.9**5) and not any(move["mistake"] for move in episode["moves"])


def test_a_game_that_is_too_large_shows_bounds(play):
    text = play("pig", "random", "-c", "goal=2000", "--max-states", 300, "--max-moves", 20, status=3)
    assert "[0, 1]" in text and "MISTAKE" not in text and "Cut off at the limit of 20 moves" in text


def test_an_environment_is_drawn_as_it_is_in_this_play(play):
    play("lamp.py:Lamp", "human", "--json", "--out", "lamp.gif", typed=b"2\n2\n")
    assert [frame[50, 160].tolist() for frame in frames("lamp.gif")] == [[0, 0, 0], [80, 240, 0], [240, 240, 0]]
    text = play("lamp.py:Lamp", "human", typed=b"3\n1\n")
    assert "last 1" in text and "\x1b" not in text and "'3' is no action" in text


def test_the_camera_agrees_with_a_real_episode():
    real = gymnasium.make("Taxi-v4", render_mode="ansi", max_episode_steps=3)
    game, state = ssg_env.from_env(real, seed=1), 0
    real.reset(seed=1)
    camera = Renderer(game, state)
    for action in (5, 4, 1):
        real.step(action)
        (state,) = game.successors(state, action)
        camera.follow(action, state)
        assert camera.draw("ansi") == real.render()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("pig", "random", "--out", "a.gif"), "has no pictures"),
        ((*SMALL, "random", "--out", "a.png"), "must end in .gif"),
        (("lamp.py:Lamp", "random", "-c", "shape=[4,4,2]", "--out", "a.gif"), "the shape (4, 4, 2)"),
    ],
)
def test_an_animation_that_cannot_be_is_refused(play, tmp_path, arguments, message):
    assert message in play(*arguments, status=2) and not list(tmp_path.glob("*a.*"))


def test_a_comparison_shows_moves_where_drawing_fails(play, tmp_path):
    arguments = "lamp.py:Lamp", "-c", "shape=[4,4,5]", "--agents", "random", "--seeds", "1", "--out", "study"
    assert run(["compare", *arguments]) == 0
    report = (tmp_path / "study/report.html").read_text()
    assert "MISTAKE" in report and "image/gif" not in report


def test_simultaneous_moves(ssg, tmp_path, monkeypatch):
    shown = ssg("play", "soccer", "greedy", "--boards", "--out", "episode.gif")
    assert "both    right/" in shown and "MISTAKE" in shown and "|  A" in shown
    assert (tmp_path / "episode.gif").read_bytes().startswith(b"GIF")
    for play in ssg("play", "soccer", "optimal", "--player", "min", "--episodes", 5, "--json")["episodes"]:
        for move in play["moves"]:
            change = move["reward"] + 0.9 * move["after"]["lower"] - move["before"]["lower"]
            assert change == pytest.approx(move["decision"]["lower"] + move["luck"]["lower"], abs=1e-5)
            assert (move["player"], move["mistake"]) == ("both", False)
    monkeypatch.setattr("sys.stdin", io.StringIO("up\nq\n"))
    assert "/up" in ssg("play", "soccer", "human", "--player", "min")
