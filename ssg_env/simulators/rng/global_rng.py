"""Noticing draws that do not go through a stand-in."""

import contextlib
import ctypes
import functools
import os
import pickle
import random
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import Line, refuse, users_line

ADVICE = "Draw from `random`, `numpy.random`, or a Generator, RandomState or Random in an attribute or a global"
OWN = f"this generator cannot be replaced by one whose draws are enumerated. {ADVICE}"
BYPASSED = f"this draws from a generator that cannot be replaced, as those in torch. {ADVICE}"
FRESH = f"the system's entropy is read, which cannot be enumerated. {ADVICE}"

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_PYTHON = random.random.__self__  # type: ignore[attr-defined]
_NUMPY = np.random.random.__self__  # type: ignore[attr-defined]
_TWISTER_BYTES = 625 * 4  # A Mersenne Twister's words and its position.


class OwnGenerator:
    """Takes the place of a generator of an unknown class. It may be held, but not used."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        refuse(OWN)


class _Entropy(threading.local):
    uses: list[Line | None] | None = None  # Where it was read while a game's code ran in this thread.


entropy = _Entropy()


@contextlib.contextmanager
def entropy_allowed() -> Iterator[None]:
    strict, entropy.uses = entropy.uses, []
    try:
        yield
    finally:
        entropy.uses = strict


def is_global(generator: Any) -> bool:
    return generator is _PYTHON or generator is _NUMPY


def position(generator: Any) -> bytes:
    """Changes with every draw."""
    if isinstance(generator, random.Random):
        return b"" if isinstance(generator, random.SystemRandom) else pickle.dumps(generator.getstate())
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(getattr(generator, "bit_generator", generator).state)


def _note_entropy() -> None:
    if entropy.uses is not None:
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
        if not any(file.startswith("<frozen importlib") for file in files):
            entropy.uses.append(users_line())


@functools.cache
def listen_for_entropy() -> None:
    """Wrap the functions through which Python and numpy seed a new generator. They go on working as before.

    Nothing else shows a generator that is made, used and dropped within one step.
    """
    read, seed = os.urandom, random.Random.seed

    def urandom(size: int, /) -> bytes:
        _note_entropy()
        return read(size)

    @functools.wraps(seed)
    def noting_seed(self: random.Random, a: Any = None, version: int = 2) -> None:
        if a is None:
            _note_entropy()
        seed(self, a, version)

    urandom.__module__, urandom.__qualname__, urandom.__doc__ = "os", "urandom", read.__doc__
    os.urandom = random._urandom = urandom  # type: ignore[attr-defined]
    random.Random.seed = noting_seed  # type: ignore[method-assign]


def positions(others: Sequence[Any], with_torch: bool) -> Callable[[], object]:
    """A function whose result changes with every draw from a global generator, or from one of the others.

    Asking the generators takes 80 µs, many times the cost of a step, so their memory is read where that is possible.
    """
    bits = _NUMPY._bit_generator
    python: Callable[[], object] = _PYTHON.getstate
    numpy: Callable[[], object] = functools.partial(position, bits)
    if sys.implementation.name == "cpython" and type(_PYTHON).__basicsize__ >= object.__basicsize__ + _TWISTER_BYTES:
        python = _memory(id(_PYTHON) + object.__basicsize__)
    if isinstance(bits, np.random.MT19937):
        numpy = _memory(bits.ctypes.state_address)
    further: list[Callable[[], object]] = [functools.partial(position, generator) for generator in others]
    further += [_torch_position] if with_torch else []
    if further:
        return lambda: (python(), numpy(), bits, [read() for read in further])
    return lambda: (python(), numpy(), bits)  # Holding `bits` keeps its memory alive.


def _torch_position() -> bytes | None:
    return sys.modules["torch"].get_rng_state().numpy().tobytes() if "torch" in sys.modules else None


def _memory(address: int) -> Callable[[], bytes]:
    return memoryview((ctypes.c_char * _TWISTER_BYTES).from_address(address)).tobytes
