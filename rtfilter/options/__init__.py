"""Declare options as the typed fields of a dataclass, from which both the flags and the settings are read."""

import argparse
import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

Config = TypeVar("Config")


class Option(NamedTuple):
    """How one field is typed by a user."""

    default: Any  # a bool makes it a switch, and a tuple lets it be repeated
    help: str
    parse: Callable[[str], Any] = str  # raises ValueError or argparse's error
    metavar: str | None = None
    choices: Collection[Any] | None = None


def option(default: Any, *description: Any, **more: Any) -> Any:
    """Return a dataclass's field, with these arguments of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(default, *description, **more)})


def options_of(kind: Any) -> dict[str, Option]:
    """Return the options of a dataclass by their keys, which are the long flags without their dashes."""
    return {each.name.replace("_", "-"): each.metadata["option"] for each in dataclasses.fields(kind) if each.metadata}


def add_flags(add: Callable[..., object], kind: Any, *keys: str, **defaults: Any) -> None:
    """Add a dataclass's options, or only these, with a parser's or a group's `add_argument`."""
    for key, (default, text, parse, metavar, choices) in options_of(kind).items():
        if keys and key not in keys:
            continue
        how: dict[str, Any] = {"type": parse, "metavar": metavar, "choices": choices}
        if isinstance(default, bool):
            how = {"action": argparse.BooleanOptionalAction if default else "store_true"}
        elif isinstance(default, tuple):
            how["action"], default = "append", []
        add(f"--{key}", help=text, default=defaults.get(key, default), **how)


def taken_from(holder: object, kind: type[Config]) -> Config:
    """Return a dataclass with those of its fields that parsed flags, or a larger dataclass, have."""
    values = {each.name: getattr(holder, each.name, each.default) for each in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})
