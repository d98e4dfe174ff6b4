"""A plan, and the keys that are made for it."""

import json
from pathlib import Path
from typing import Any, NoReturn

from . import _html, _native
from ._files import OnDisk
from ._options import AnyPath

PUBLIC_FILES = ("evaluation.keys", "encryption.key", "plan.json")


class Plan:
    """How one model runs under encryption. It is public, and holds no weights."""

    def __init__(self, native: _native.Plan) -> None:
        self._native = native

    @classmethod
    def load(cls, path: AnyPath) -> "Plan":
        """Reads a file from `save` or from `volley plan --out`."""
        return cls(_native.Plan.load(path))

    def save(self, path: AnyPath) -> None:
        """Writes the file that `volley keygen` reads."""
        self._native.save(path)

    @property
    def summary(self) -> dict[str, Any]:
        """Its layers, security, sizes and memory, as `volley plan --json` prints them."""
        return dict(json.loads(self._native.summary_json()))

    def __repr__(self) -> str:
        return self._native.summary_text().rstrip()

    def _repr_html_(self) -> str:
        _, _, facts = repr(self).partition("\n\n")
        rows = [
            (it["layer"], "{channels}x{height}x{width}".format(**it["output"]), it["levels"])
            for it in self.summary["layers"]
        ]
        layers = _html.folded(
            f"{len(rows)} layers", _html.table(["Layer", "Output", "Levels"], rows)
        )
        return _html.facts(facts) + layers


class PublicKeys(OnDisk):
    """The keys that encrypt and that compute. Everybody may have them."""

    @classmethod
    def load(cls, folder: AnyPath) -> "PublicKeys":
        """Refers to a folder from `save` or from `volley keygen`."""
        if not any(Path(folder, name).is_file() for name in PUBLIC_FILES):
            raise _native.VolleyError(
                f"{folder} holds no public keys. Name the folder that `keygen` wrote"
            )
        return cls(folder)

    def save(self, folder: AnyPath) -> None:
        """Writes the command's public folder. Keys that are there already are never overwritten."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        _native.check_public_folder(folder)
        for name in PUBLIC_FILES:
            _native.copy_file(self.path / name, Path(folder, name))

    @property
    def plan(self) -> Plan:
        """The plan that they were made for."""
        return Plan(_native.Plan.of_keys(self.path))


class SecretKey:
    """Decrypts results. It cannot be printed, pickled or copied: only `save` writes it out."""

    __slots__ = ("_native",)

    def __init__(self, native: _native.SecretKey) -> None:
        self._native = native

    @classmethod
    def load(cls, path: AnyPath) -> "SecretKey":
        """Reads a file from `save` or from `volley keygen`."""
        return cls(_native.SecretKey.load(path))

    def save(self, path: AnyPath) -> None:
        """Writes a file that only its owner may read. It never overwrites one."""
        self._native.save(path)

    def __repr__(self) -> str:
        return "<SecretKey (hidden)>"

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError("a secret key cannot be pickled or copied. To store it, call save()")
