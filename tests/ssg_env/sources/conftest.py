import pytest

from ssg_env.sources.commands import formulas
from ssg_env.sources.commands.source import CommandSource


@pytest.fixture
def calculating(monkeypatch):
    """Gives even the smallest model the calculator."""
    monkeypatch.setattr(formulas, "MOST_QUESTIONS", -1)


@pytest.fixture
def questions(monkeypatch):
    """Lists the statuses with which the explorer's kernel has asked Python for help."""
    asked, answer = [], CommandSource.help
    monkeypatch.setattr(CommandSource, "help", lambda self, *need: (asked.append(need[0]), answer(self, *need)))
    return asked
