"""Run folders under kills, rivals and full disks."""

import itertools
import os

import pytest
from tensorboard.backend.event_processing import event_accumulator, plugin_event_accumulator

import ssg_env
from ssg_env import agents
from ssg_env.agents import runs
from ssg_env.agents.monitoring import BoundsLogger


class Killed(BaseException):
    pass


class Forgetful(agents.Agent):
    """Keeps no state, so that it starts again."""

    def learn(self, steps):
        self.steps += steps
        return {"own/steps": self.steps}

    def strategy(self, player=None):
        return ssg_env.UniformPolicy(self.game)


def game():
    return ssg_env.load("pursuit", constants={"size": 3})


def kill_at(monkeypatch, moment):
    """Dies just before or after a file or folder is put in its place, or a log is opened."""
    moments = itertools.count()

    def mortal(function):
        def call(*arguments, **named):
            if next(moments) == moment:
                raise Killed
            function(*arguments, **named)
            if next(moments) == moment:
                raise Killed

        return call

    monkeypatch.setattr(runs.Checkpoint, "save", mortal(runs.Checkpoint.save))
    monkeypatch.setattr(runs, "write_run", mortal(runs.write_run))
    monkeypatch.setattr(BoundsLogger, "__init__", mortal(BoundsLogger.__init__))


def shown(folder):
    """The steps of each tag, on which both of TensorBoard's readers must agree."""
    old = event_accumulator.EventAccumulator(str(folder)).Reload()
    new = plugin_event_accumulator.EventAccumulator(str(folder), tensor_size_guidance={"scalars": 0}).Reload()
    steps = {tag: [event.step for event in old.Scalars(tag)] for tag in old.Tags()["scalars"]}
    assert steps == {tag: [event.step for event in new.Tensors(tag)] for tag in steps}
    assert new.Tensors("custom_scalars__config__") and new.Tensors("_hparams_/session_start_info")
    return steps


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("agent", ["brtdp", "minimax-q", Forgetful])
def test_a_run_killed_at_any_moment_resumes_and_logs_no_step_backwards(tmp_path, monkeypatch, agent):
    pursuit = game()
    for moment in itertools.count():
        folder = tmp_path / str(moment)
        with monkeypatch.context() as patch:
            kill_at(patch, moment)
            try:
                agents.train(pursuit, agent, folder, steps=90, checkpoints=3)
                break
            except Killed:
                assert (folder / "run.json").exists() or not runs.has_content(folder)
        run = agents.train(pursuit, agent, folder, steps=120, checkpoints=8, resume=True)
        steps = shown(folder)
        assert steps["certified/regret"] == [point["steps"] for point in run.curve] and run.steps >= 120
        assert all(series == sorted(series) for series in steps.values())
        if agent == "brtdp":
            assert steps["bounds/gap"][0] == 0 and steps["bounds/gap"][-1] == run.solution.episodes
    assert moment == 12


def test_a_folder_with_only_a_log_can_be_used(tmp_path):
    log = tmp_path / "empty/events.out.tfevents.1.1"
    log.parent.mkdir()
    log.touch()
    assert agents.train(game(), "random", log.parent).report.converged
    BoundsLogger(tmp_path / "begun").close()
    with pytest.raises(ssg_env.InputError, match="--resume"):
        agents.train(game(), "random", tmp_path / "begun")
    assert agents.train(game(), "random", tmp_path / "begun", resume=True).report.converged


@pytest.mark.parametrize("resume", [False, True])
def test_a_rival_that_comes_first_is_not_overwritten(tmp_path, monkeypatch, resume):
    def make_slowly(*arguments, **named):
        monkeypatch.undo()
        agents.train(game(), "greedy", tmp_path)
        return agents.make(*arguments, **named)

    monkeypatch.setattr(runs, "make", make_slowly)
    with pytest.raises(ssg_env.InputError):
        agents.train(game(), "random", tmp_path, resume=resume)
    assert runs.read_run(tmp_path)["agent"] == "greedy" and len(list(tmp_path.glob("events.*"))) == 1


@pytest.mark.parametrize("work", [agents.train, agents.compare])
def test_a_folder_that_is_locked_or_foreign_is_left_alone(tmp_path, work):
    with runs.exclusive(tmp_path / "busy"), pytest.raises(ssg_env.InputError, match="another process"):
        work(game(), "random", tmp_path / "busy")
    assert not runs.has_content(tmp_path / "busy")
    with pytest.raises(ssg_env.InputError, match="not empty"):
        work(game(), "random", tmp_path)
    assert os.listdir(tmp_path) == ["busy"]
