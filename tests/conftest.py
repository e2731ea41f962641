import os

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")

# Seeded and quick by default. SSG_EXAMPLES=5000 makes a long, random search.
_EXAMPLES = os.environ.get("SSG_EXAMPLES")
settings.register_profile(
    "ssg",
    max_examples=int(_EXAMPLES or 100),
    derandomize=_EXAMPLES is None,
    database=None,
    phases=[Phase.generate],  # Most examples come from a seed, which shrinking cannot make simpler.
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("ssg")


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a new file, and gives its path."""

    def write_file(content, name="model.prism"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write_file
