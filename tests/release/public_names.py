"""List all that users can depend on by name. Run on a release, it writes that release's list."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

from rimewatch.cli.main import build_app
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import SIGNALS
from rimewatch.orchestration.definitions import build_definitions
from rimewatch.warehouse.catalog import public_tables


def public_names() -> list[str]:
    tables = [f"column {t.name}.{c.name} {c.type}" for t in public_tables() for c in t.columns]
    signals = [f"signal {name}" for name in SIGNALS]
    return sorted({*_commands(), *_settings(Fleet, ""), *_definitions(), *tables, *signals})


def _commands() -> Iterator[str]:
    app = typer.main.get_command(build_app())
    for name, command in {"rimewatch": app, **app.commands}.items():
        yield f"command {name}"
        for place, parameter in enumerate(command.params):
            is_flag = parameter.param_type_name == "option"
            for flag in (
                [*parameter.opts, *parameter.secondary_opts] if is_flag else [f"argument {place + 1}"]
            ):
                yield f"command {name} {flag}"
        shown = CliRunner().invoke(build_app(), [*{name} - {"rimewatch"}, "--help"])
        assert shown.exit_code == 0, name
        for flag, choices in re.findall(r"(--[\w-]+) [\[<](\w+(?:\|\w+)+)", shown.output):
            yield from (f"command {name} {flag} {choice}" for choice in choices.split("|"))


def _settings(annotation, key: str) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            inner = f"{key}.{field.alias or name}".lstrip(".")
            yield f"setting {inner}"
            yield from _settings(field.annotation, inner)
    elif get_origin(annotation) is Literal:
        yield from (f"setting {key} = {value}" for value in get_args(annotation))
    else:
        for part in get_args(annotation):
            yield from _settings(part, key)


def _definitions() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        definitions = build_definitions(Path(folder))
    graph = definitions.resolve_asset_graph()
    yield from (f"asset {key.to_user_string()}" for key in graph.get_all_asset_keys())
    yield from (f"check {key.asset_key.to_user_string()} {key.name}" for key in graph.asset_check_keys)
    for kind in ("job", "schedule", "sensor"):
        yield from (f"{kind} {each.name}" for each in getattr(definitions, f"{kind}s"))


if __name__ == "__main__":
    print(*public_names(), sep="\n")
