"""The keys that name a kernel, a bank of classes or a network, and the files behind them."""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from upscale.config.messages import error_context
from upscale.config.schema import Config
from upscale.core.modelfile import digest, locate

_MODEL_KEYS = {"initial": "kernel", "learned": "bank"}


def resolve_path(path: str | os.PathLike[str], folder: Path) -> Path:
    """Resolve a path that a config in `folder` names. Backslashes work on every system."""
    text = os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if not os.path.exists(folder / text):  # noqa: PTH110 (Path.exists raises for a long name)
        text = text.replace("\\", "/")
    return folder / text


def resolve_models(values: dict[str, Any], folder: Path) -> None:
    """Make the model paths in `values` absolute, and put the model names in lower case."""
    for stage, key in _named_models(values):
        path = resolve_path(stage[key], folder)
        is_path = path.suffix.lower() == ".npz" or any(slash in stage[key] for slash in "/\\")
        stage[key] = str(path.absolute()) if is_path else stage[key].strip().lower()
    if isinstance(network := values["network"], dict) and isinstance(network["model"], str):
        network["model"] = str(resolve_path(network["model"], folder).absolute())


def check_models(config: Config) -> None:
    """Load the models that `config` names, so that a bad one is found before any work."""
    from upscale.linear.catalogue import load_kernel

    with error_context("initial.kernel"):
        load_kernel(config.initial.kernel, config.initial.shift)
    if config.learned:
        from upscale.learned.bankfile import load_bank

        with error_context("learned.bank"):
            load_bank(config.learned.bank)
    if config.network.model:
        _network_digest(config.network.model)


def _network_digest(model: str) -> str:
    from upscale.neural.upscaler import load_upscaler

    with error_context(model):
        return load_upscaler(model).digest


def fingerprint(config: Config) -> str:
    """A digest of the config's effect on a result. A model counts by its content, not its path."""
    values = config.model_dump(mode="json", exclude={"tile", "network"})
    if config.network.model:
        values["network"] = _network_digest(config.network.model), config.network.freedom
    for stage, key in _named_models(values):
        path = locate(stage[key])
        if path.is_file() and zipfile.is_zipfile(path):
            stage[key] = digest(path)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _named_models(values: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    for name, key in _MODEL_KEYS.items():
        stage = values.get(name)
        if isinstance(stage, dict) and isinstance(stage.get(key), str):
            yield stage, key
