import json

import pytest

from ssg_scripts.main import run


@pytest.fixture
def ssg(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, checks its status, and gives its JSON, its error or its text."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        found = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status == 2 else json.loads(out) if "--json" in arguments else out + err

    return call
