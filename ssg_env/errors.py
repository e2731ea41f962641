"""The library's exception types, and the wording of "did you mean"."""

import difflib
from collections.abc import Iterable


class SSGError(Exception):
    """Base of every error that this library raises on purpose."""


class InputError(SSGError, ValueError):
    """A model, property, file, policy or setting is at fault. The message names the cause."""


class MissingExtra(SSGError, ImportError):
    """An optional dependency is not installed."""

    def __str__(self) -> str:
        extra, packages = self.args
        return f'this needs the extra "{extra}": pip install ".[{extra}]" in a checkout, or pip install {packages}'


class ModelWarning(UserWarning):
    """A model is read in a way that its author may not expect."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest name or else a few of the known ones."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names[:10_000]}
    nearest = difflib.get_close_matches(str(name).lower()[:200], by_lower_case, n=1)
    message = f"unknown {kind} {name!r}"
    if nearest:
        return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"
    return f"{message}; known: {listing(names)}" if names else message


def listing(names: Iterable[object], most: int = 20) -> str:
    """Join names with commas, leaving out all beyond the first `most`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return (", ".join(words[:most]) + rest) or "none"


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
