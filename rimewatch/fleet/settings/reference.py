"""Write the reference of fleet.toml from the settings' own declarations. `make settings` runs it."""

import inspect
import json
from collections.abc import Iterator
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from rimewatch.fleet.config import Fleet

_INTRODUCTION = """# Settings

Every key of `fleet.toml`. A key that is not listed here is an error, so a misspelling never passes as a
default. A double bracket marks a table that can be repeated. `make settings` writes this page from the code.
"""
_PLAIN = {str: "text", int: "whole number", float: "number", bool: "true or false", date: "date"}
_BOUNDS = {"gt": "above {:g}", "ge": "from {:g}", "lt": "below {:g}", "le": "up to {:g}"}


def settings_page() -> str:
    return "\n".join([_INTRODUCTION, *_inner_tables(Fleet, "")])


def _inner_tables(model: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if inner := _model_in(field.annotation):
            path = f"{prefix}{field.alias or name}"
            is_repeated = get_origin(field.annotation) in (tuple, list)
            yield f"## `[[{path}]]`\n" if is_repeated else f"## `[{path}]`\n"
            yield f"{field.description or inspect.cleandoc(inner.__doc__ or '')}\n"
            if rows := [
                _row(*pair) for pair in inner.model_fields.items() if not _model_in(pair[1].annotation)
            ]:
                yield "\n".join(["| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows, ""])
            yield from _inner_tables(inner, f"{path}.")


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _row(name: str, field: FieldInfo) -> str:
    if not field.description:
        raise ValueError(f"the setting {name} has no description")
    limits = {key: getattr(rule, key) for rule in field.metadata for key in _BOUNDS if hasattr(rule, key)}
    bounds = [text.format(limits[key]) for key, text in _BOUNDS.items() if key in limits]
    default = "required" if field.is_required() else field.get_default(call_default_factory=True)
    if not field.is_required():
        default = "" if default in (None, (), {}) else f"`{json.dumps(default, default=str)}`"
    meaning = field.description.replace("|", "\\|").replace("*", "\\*")
    value = " ".join([_kind(field.annotation), *bounds])
    return f"| `{field.alias or name}` | {value} | {default} | {meaning} |"


def _kind(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(parts[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin in (Union, UnionType):
        return " or ".join(_kind(part) for part in parts if part is not NoneType)
    if origin in (tuple, list):
        return f"list ({_kind(parts[0])})"
    if origin is dict:
        keys = f" for {_kind(parts[0])}" if parts[0] is not str else ""
        return f"table of {_kind(parts[1])}{keys}"
    return _PLAIN.get(annotation, "text")


if __name__ == "__main__":
    print(settings_page(), end="")
