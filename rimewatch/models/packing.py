"""Turn model state into bytes and back, exactly and without pickle.

State is made of None, numbers, strings, bytes, arrays, lists, dicts with string keys, and dataclasses
marked `@packable`. Nothing else is ever constructed from stored bytes. A class is stored under its name and
those of its fields, so it may move to another module, and state with other fields is never misread.
"""

import hashlib
import io
import json
from dataclasses import fields as declared_fields
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import polars as pl

_CLASSES: dict[str, type] = {}
_FIELDS: dict[type, tuple[str, list[str]]] = {}
_NUMBERS_ONLY: dict[type, list[Any]] = {}
_Class = TypeVar("_Class", bound=type)


def packable(cls: _Class) -> _Class:
    fields = [field.name for field in declared_fields(cls)]
    name = f"{cls.__name__}:{hashlib.sha256(' '.join(fields).encode()).hexdigest()[:8]}"
    if _CLASSES.get(name, cls).__module__ != cls.__module__:
        raise TypeError(f"{cls} has the name and the fields of {_CLASSES[name]}. Rename one.")
    _CLASSES[name], _FIELDS[cls] = cls, (name, fields)
    types = [field.type for field in declared_fields(cls)]
    if set(types) <= {int, float}:
        _NUMBERS_ONLY[cls] = types
    return cls


def _tabled(value: Any) -> Any:
    """Store a list of records of plain numbers by column, since JSON is slow to write numbers."""
    if type(value) is list and value and (kind := type(value[0])) in _NUMBERS_ONLY:
        name, names = _FIELDS[kind]
        columns = [
            np.fromiter(map(attrgetter(n), value), t, len(value))
            for n, t in zip(names, _NUMBERS_ONLY[kind], strict=True)
        ]
        return {"@": "table", "of": name, "columns": columns}
    return value


def pack(state: object) -> bytes:
    payload = bytearray()

    def place(content: bytes) -> list[int]:
        payload.extend(content)
        return [len(payload) - len(content), len(payload)]

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"@": "array", "type": value.dtype.str, "shape": value.shape, "at": place(value.tobytes())}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, bytes):
            return {"@": "bytes", "at": place(value)}
        if known := _FIELDS.get(type(value)):
            return {"@": known[0], "values": [_tabled(getattr(value, name)) for name in known[1]]}
        raise TypeError(f"{type(value).__name__} cannot be packed")

    header = json.dumps(state, default=describe, separators=(",", ":")).encode()
    # Polars has the compressor, and another library for it would cost each worker 20 MB.
    return pl.DataFrame({"parts": [header, bytes(payload)]}).write_ipc(None, compression="zstd").getvalue()


def _class_named(name: str) -> type:
    if name not in _CLASSES:
        raise ValueError(f"the state holds {name}, and no class has that schema any more")
    return _CLASSES[name]


def unpack(content: bytes) -> Any:
    """Return the state, or raise ValueError if it has another schema than today's classes."""
    if not content.startswith(b"ARROW"):
        raise ValueError("the state was packed in another way")
    header, payload = pl.read_ipc(io.BytesIO(content))["parts"]

    def build(fields: dict[str, Any]) -> Any:
        kind = fields.pop("@", None)
        if kind == "bytes":
            return payload[slice(*fields["at"])]
        if kind == "array":
            flat = np.frombuffer(payload[slice(*fields["at"])], fields["type"])
            return flat.reshape(fields["shape"]).copy()
        if kind == "table":
            record = _class_named(fields["of"])
            return [record(*row) for row in zip(*(c.tolist() for c in fields["columns"]), strict=True)]
        return fields if kind is None else _class_named(kind)(*fields["values"])

    return json.loads(header, object_hook=build)
