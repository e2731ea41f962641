"""Stable-Baselines3: its learners as agents, its models as policies, a callback and a vector environment."""

from ssg_env.errors import MissingExtra

try:
    import sb3_contrib  # noqa: F401
    import stable_baselines3  # noqa: F401
except ImportError as error:
    raise MissingExtra("sb3", "stable-baselines3 sb3-contrib") from error
