"""Turn model state into bytes and back, exactly and without pickle.

State is made of None, numbers, strings, bytes, arrays, lists, dicts with string keys, and dataclasses
marked `@packable`. Nothing else is ever constructed from stored bytes.
"""

import json
import zlib
from typing import Any, TypeVar

import numpy as np

_CLASSES: dict[str, type] = {}
_Class = TypeVar("_Class", bound=type)


def packable(cls: _Class) -> _Class:
    _CLASSES[_name(cls)] = cls
    return cls


def _name(cls: type) -> str:
    return f"{cls.__module__.removeprefix('rimewatch.models.')}.{cls.__name__}"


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
        if (name := _name(type(value))) in _CLASSES:
            return {"@": name, **vars(value)}
        raise TypeError(f"{type(value).__name__} cannot be packed")

    header = json.dumps(state, default=describe, separators=(",", ":")).encode()
    return zlib.compress(header + b"\n" + payload, 1)


def unpack(content: bytes) -> Any:
    header, _, payload = zlib.decompress(content).partition(b"\n")

    def build(fields: dict[str, Any]) -> Any:
        kind = fields.pop("@", None)
        if kind == "bytes":
            return payload[slice(*fields["at"])]
        if kind == "array":
            flat = np.frombuffer(payload[slice(*fields["at"])], fields["type"])
            return flat.reshape(fields["shape"]).copy()
        return fields if kind is None else _CLASSES[kind](**fields)

    return json.loads(header, object_hook=build)
