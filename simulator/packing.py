"""Arrays inside JSON, as their exact bytes. Cuts in decimal would take thrice the space and far longer to read."""

import base64
from typing import Any

import numpy as np

_TYPES = {"float64": "<f8", "int64": "<i8"}


def packed(data: Any) -> Any:
    """Plain data, with each array as { "shape": [...], "float64" or "int64": base64 of its little-endian values }."""
    if isinstance(data, np.ndarray):
        name = "float64" if data.dtype.kind == "f" else "int64"
        return {"shape": list(data.shape), name: base64.b64encode(data.astype(_TYPES[name]).tobytes()).decode()}
    if isinstance(data, dict):
        return {key: packed(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [packed(value) for value in data]
    return data.item() if isinstance(data, np.generic) else data


def unpacked(data: Any) -> Any:
    if isinstance(data, dict):
        for name, kind in _TYPES.items():
            if data.keys() == {"shape", name}:
                return np.frombuffer(base64.b64decode(data[name]), kind).reshape(data["shape"]).astype(name)
        return {key: unpacked(value) for key, value in data.items()}
    return [unpacked(value) for value in data] if isinstance(data, list) else data
