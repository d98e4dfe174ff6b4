"""Turns a function's arguments into a command line, and the contents of the files it would name."""

import io
import json
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _monitor

T = TypeVar("T")

#: The options that name a file, and so may be given its content.
ARRAY_OPTIONS = ("images", "calibrate", "labels")


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_array(data: Any) -> NDArray[Any]:
    """Takes what NumPy takes, and also tensors on any device and sparse matrices."""
    if hasattr(data, "detach"):
        data = data.detach().cpu()
        # NumPy has no bfloat16.
        data = (
            data.float() if data.element_size() < 4 and data.is_floating_point() else data
        ).numpy()
    elif hasattr(data, "toarray"):
        data = data.toarray()
    return np.asarray(data)


class Call:
    """One command's options. Arrays go as .npy files in memory, so they never touch a disk."""

    def __init__(self, options: Mapping[str, Any], **more: Any) -> None:
        if twice := [name for name in more if options.get(name) is not None]:
            raise TypeError(f"unexpected argument {twice[0]!r}")
        given = {name: value for name, value in {**options, **more}.items() if value is not None}
        self.threads: int | None = given.pop("threads", None)
        self.progress: bool | None = given.pop("progress", None)
        self.arguments: list[str] = []
        self.contents: dict[str, bytes] = {}
        for name, value in given.items():
            self._add(name, value)

    def _add(self, name: str, value: Any) -> None:
        option = "--" + name.replace("_", "-")
        if is_path(value):
            self.arguments.append(f"{option}={os.fspath(value)}")
        elif name == "model":
            self.contents[name] = value
        elif name in ARRAY_OPTIONS:
            self.contents[name] = _npy(name, value)
        elif name == "classes":
            names = value if isinstance(value, dict) else as_array(value).tolist()
            self.contents[name] = json.dumps(names).encode()
        elif isinstance(value, bool | np.bool_):
            self.arguments += [option] if value else []
        else:
            self.arguments.append(f"{option}={','.join(map(str, as_array(value).ravel()))}")

    def run(self, work: Callable[["Call"], T]) -> T:
        return _monitor.watch(lambda: work(self), self.threads, self.progress)


def _npy(name: str, data: Any) -> bytes:
    array = as_array(data)
    if array.dtype == object:
        if array.ndim == 0:
            raise TypeError(
                f"{name} must be an array, a tensor or a path, not {type(data).__name__}"
            )
        array = array.astype(str if name == "labels" else np.float64)
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()
