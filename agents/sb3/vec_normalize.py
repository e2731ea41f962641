"""The statistics of a `VecNormalize`, which are part of a policy, though SB3 does not save them with the model.

A saved model holds them as plain numbers among its other attributes, so SB3's `load` brings them along. They name the
weights that they belong to, since the loaded model may be trained on.
In the same way a saved model tells if it played behind a shield.
"""

import copy
import hashlib
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

from ssg_env.errors import InputError
from ssg_env.runtime.files import atomic_write, check_format, reading

_ATTRIBUTE, _FORMAT, _VERSION = "ssg_normalization", "normalization", 1
_SHIELDED = "ssg_shielded"
_WHOLE = ""  # The key of the statistics of an observation that is no dict.


def live_normalizer(model: BaseAlgorithm) -> VecNormalize | None:
    """The one in the model's environment, if it changes observations."""
    normalizer = model.get_vec_normalize_env()
    return normalizer if normalizer is not None and normalizer.norm_obs else None


def frozen_normalizer(model: BaseAlgorithm) -> VecNormalize | None:
    """A copy of what normalises the model's observations: its environment's, or else what it was saved with."""
    if (normalizer := live_normalizer(model)) is not None:
        return copy.deepcopy(normalizer)  # This leaves out the environment inside.
    if model.env is not None or (record := carried_statistics(model)) is None:
        return None
    normalizer = VecNormalize.__new__(VecNormalize)
    normalizer.venv = None  # type: ignore[assignment]
    _apply(record, normalizer, "the model")
    return normalizer


def has_lost_shield(model: BaseAlgorithm) -> bool:
    """Whether a model was saved behind a shield, and has no environment to say what it plays behind now."""
    return model.env is None and hasattr(model, _SHIELDED) and getattr(model, _SHIELDED) == _digest(model)


def companion(path: Path) -> Path:
    """Where the file for `VecNormalize.load` goes."""
    return path.with_name(f"{path.stem}_vecnormalize.pkl")


def save(model: BaseAlgorithm, path: Path, is_shielded: bool = False) -> None:
    """The old companion goes first and the new one comes last, so it never lies beside another model than its own."""
    saved = copy.copy(model)
    for name in (_ATTRIBUTE, _SHIELDED):
        vars(saved).pop(name, None)
    if is_shielded:
        setattr(saved, _SHIELDED, _digest(model))
    if (normalizer := live_normalizer(model)) is not None:
        setattr(saved, _ATTRIBUTE, _record(model, normalizer))
    with atomic_write(path) as file:
        saved.save(file)  # type: ignore[arg-type]
        companion(path).unlink(missing_ok=True)
    if (whole := copy.copy(model.get_vec_normalize_env())) is not None:
        whole.training = False
        vars(whole).update(class_attributes={}, returns=None)  # Copying has dropped these, and pickling drops them.
        with atomic_write(companion(path)) as file:
            pickle.dump(whole, file)


def restore(model: BaseAlgorithm, path: Path) -> None:
    """Read weights and statistics, and nothing that would need unpickling."""
    try:
        with zipfile.ZipFile(path) as archive, reading(path, "model"):
            record = json.loads(archive.read("data")).get(_ATTRIBUTE)
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot read the model: {getattr(error, 'strerror', None) or error}") from None
    normalizer = live_normalizer(model)
    if (record is None) != (normalizer is None):
        saved, given = ("without", "one") if record is None else ("with", "none")
        raise InputError(f"{path}: the model was saved {saved} a VecNormalize's statistics, and this one has {given}")
    if normalizer is not None:
        _apply(record, copy.copy(normalizer), str(path))  # Refuse a damaged record before anything has changed.
    try:
        model.set_parameters(str(path), device=model.device)
    except (RuntimeError, ValueError, pickle.UnpicklingError) as error:
        raise InputError(f"{path}: the stored network does not fit the model: {error}") from None
    if normalizer is not None:
        _apply(record, normalizer, str(path))
        model._last_obs = None  # It was normalised by the old statistics.


def _record(model: BaseAlgorithm, normalizer: VecNormalize) -> dict[str, Any]:
    parts = normalizer.obs_rms if isinstance(normalizer.obs_rms, dict) else {_WHOLE: normalizer.obs_rms}
    return {
        "format": f"ssg-{_FORMAT}",
        "version": _VERSION,
        "weights": _digest(model),
        "clip": float(normalizer.clip_obs),
        "epsilon": float(normalizer.epsilon),
        "parts": {key: [part.mean.tolist(), part.var.tolist(), float(part.count)] for key, part in parts.items()},
    }


def _apply(record: Any, normalizer: VecNormalize, name: str) -> None:
    check_format(record, name, _FORMAT, _VERSION)
    with reading(name, "normalization"):
        parts = {key: RunningMeanStd() for key in record["parts"]}
        for key, (mean, variance, count) in record["parts"].items():
            parts[key].mean, parts[key].var, parts[key].count = np.array(mean, float), np.array(variance, float), count
        normalizer.clip_obs, normalizer.epsilon = float(record["clip"]), float(record["epsilon"])
    normalizer.obs_rms = parts.get(_WHOLE, parts)  # type: ignore[assignment]
    normalizer.norm_obs_keys = None if _WHOLE in parts else list(parts)
    normalizer.norm_obs, normalizer.training = True, False


def carried_statistics(model: BaseAlgorithm) -> dict[str, Any] | None:
    """Those that were saved with the model's present weights."""
    record = getattr(model, _ATTRIBUTE, None)
    return record if isinstance(record, dict) and record.get("weights") == _digest(model) else None


def _digest(model: BaseAlgorithm) -> str:
    weights = (tensor.cpu().numpy().tobytes() for tensor in model.policy.state_dict().values())
    return hashlib.sha256(b"".join(weights)).hexdigest()
