"""The published models, which are kept outside the project."""

import json
import os
from pathlib import Path

import pytest

import ssg_env

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("SSG_SHARED", ROOT.parent / "shared"))

needs_shared = pytest.mark.skipif(
    not (SHARED / "models").is_dir(), reason="the published models are not at ../shared or $SSG_SHARED"
)


def rows(name):
    path = SHARED / name
    return json.loads(path.read_text()) if path.exists() else []


INSTANCES = {row["name"]: row for row in rows("models/instances.json")}


def load_row(row, folder="models"):
    constants = dict(pair.split("=") for pair in row["constants"].split(",") if pair)
    is_built_in = "." not in row["model"]
    return ssg_env.load(row["model"] if is_built_in else SHARED / folder / row["model"], row["property"], constants)


slow = pytest.mark.skipif(not os.environ.get("SSG_SLOW"), reason="takes long; set SSG_SLOW=1")
