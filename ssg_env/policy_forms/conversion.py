"""Telling which form a user's policy has."""

import importlib
import inspect
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.policies.base import Policy


def as_policy(
    game: Game,
    policy: Any,
    *,
    read_as: str | None = None,
    use_masking: bool | None = None,
    observation: str | None = None,
) -> Policy:
    """A `Policy` from any form that `Oracle.certify` takes. Libraries are imported only for their own objects.

    `observation` is the kind that the user's environment shows, if that is one of ours.
    """
    space = space_of(game)
    if isinstance(policy, Policy) or hasattr(policy, "action_probabilities"):
        if read_as is not None or use_masking is not None:
            raise InputError(f"read_as and use_masking do not apply to a {type(policy).__name__}")
        if isinstance(policy, Policy):
            return policy
        from ssg_env.policies.openspiel import OpenSpielPolicy

        return OpenSpielPolicy(game, policy)
    classes = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(policy).__mro__}
    if ("stable_baselines3", "BaseAlgorithm") in classes:
        # By name: it belongs to a layer above this one, and to an optional extra.
        adapter = importlib.import_module("ssg_env.agents.sb3.policy").SB3Policy
        is_greedy = read_as in (None, "values")
        return adapter(
            game, policy, deterministic=is_greedy, observation=observation, use_masking=use_masking is not False
        )
    if ("stable_baselines3", "BasePolicy") in classes:
        raise InputError("pass the Stable-Baselines3 model itself, not a network in it")

    from ssg_env.policy_forms.functions import FunctionPolicy
    from ssg_env.policy_forms.tables import ArrayPolicy, DictPolicy

    form: Any
    is_indexed = space.model.is_indexed
    if isinstance(policy, Mapping):
        form, is_indexed = DictPolicy, is_indexed or all(isinstance(key, int | np.integer) for key in policy)
    elif isinstance(policy, np.ndarray | list | tuple) or ("torch", "Tensor") in classes:
        form, is_indexed = ArrayPolicy, True
        policy = policy.detach().cpu().numpy() if ("torch", "Tensor") in classes else policy
    elif ("torch", "Module") in classes:
        from ssg_env.policy_forms.networks import NetworkPolicy

        form = NetworkPolicy
    elif callable(policy) and not isinstance(policy, type):
        _require_one_argument(policy)
        form = FunctionPolicy
    else:
        raise InputError(
            "expected a policy: a table as an array or a dict, a function of one observation, a torch module, a "
            f"Stable-Baselines3 model or an ssg_env.Policy, not {policy!r:.100}{_hint(policy)}"
        )
    observation = observation or ("index" if is_indexed and not space.has_own_observations else "vector")
    return form(game, policy, observation, read_as, bool(use_masking))


def side_of_policy(policy: Any) -> str | None:
    """The side that a policy of any form is made for, if it says."""
    return policy.player if isinstance(policy, Policy) else None


def _require_one_argument(function: Any) -> None:
    try:
        inspect.signature(function).bind(None)
    except ValueError:  # A builtin may not tell.
        return
    except TypeError as error:
        raise InputError(
            f"a policy function is called with one observation ({error}). Bind its other arguments with a lambda, or "
            "wrap a function of batches of observations and masks in ssg_env.ObservationPolicy"
        ) from None


def _hint(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return "; read a file first, with numpy.load, ssg_env.Strategy.load or agents.load_policy"
    methods = [
        name for name in ("act", "get_action", "select_action", "choose_action", "predict") if hasattr(policy, name)
    ]
    return f"; perhaps you mean its method {methods[0]}" if methods and not isinstance(policy, type) else ""
