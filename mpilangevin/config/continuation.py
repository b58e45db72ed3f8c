"""Refusing the changes that a stored run cannot make on the way. Each key declares its rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import InputError
from .keys import Key, OnResume, keys_of
from .settings import Config


def checked_for_resume(config: Config, stored: Mapping[str, Any]) -> Config:
    """`config`, with the stored seed if it has none. Any change of physics is refused."""
    if config.seed is None:
        config = dataclasses.replace(config, seed=stored["seed"])
    config.measurements.new_since(stored, config.output.directory)  # refuses a changed one
    settings = config.as_dict()
    for key in keys_of(Config):
        old, new = key.setting_in(stored), key.setting_in(settings)
        if old == new or _may_change(key, old, new, config):
            continue
        changes = [(key.name, old, new)] if key.is_inline else _differences(key.name, old, new)
        for name, before, now in changes:
            if name.endswith(".array") and before and now:
                name, before, now = name.removesuffix(".array"), "other values", "a changed array"
            raise InputError(
                f"{name}: is {now}, but the run in {config.output.directory} has {before}. A run "
                "cannot change this on the way: restore the value, or start in another directory"
            )
    return config


def _may_change(key: Key, old: Any, new: Any, config: Config) -> bool:
    if key.on_resume is OnResume.FREE_WITHOUT_REPLICAS:
        return config.replicas == 1
    if key.on_resume is OnResume.MAY_GROW:
        # A single run has another layout on disk than replicas have.
        return bool(old and new and old < new and (old > 1 or key.name != "replicas"))
    if key.name == "time.t_max" and config.avalanches:
        return False  # it is where each avalanche is cut off
    return key.on_resume is OnResume.FREE


def _differences(key: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    """The innermost keys that differ, each with its old and its new value."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in sorted({*old, *new}, key=lambda name: (name != "name", name)):
            yield from _differences(f"{key}.{name}", old.get(name), new.get(name))
    elif old != new:
        yield key, old, new
