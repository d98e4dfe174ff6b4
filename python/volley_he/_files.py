"""What the parties hand each other. It can be large, so it lies in a file and not in memory."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from . import _native
from ._options import AnyPath

if TYPE_CHECKING:
    from typing_extensions import Self


class OnDisk:
    """It is a path too, so that it and the path of its file can stand for each other."""

    def __init__(self, path: AnyPath | None = None) -> None:
        if path is None:
            folder = tempfile.mkdtemp(prefix="volley-")
            weakref.finalize(self, _remove, folder, os.getpid())
            path = Path(folder, "encrypted")
        #: A temporary one goes when this object does.
        self.path = Path(path).absolute()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.path}>"


def _remove(folder: str, owner: int) -> None:
    # A forked child must not take its parent's files with it.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class EncryptedFile(OnDisk):
    _kind: ClassVar[Literal["model", "images", "results"]]

    @classmethod
    def load(cls, path: AnyPath) -> "Self":
        """Refers to a file from `save` or from the command. It is read when it is used."""
        _native.check_file(path, cls._kind)
        return cls(path)

    def save(self, path: AnyPath) -> None:
        """Writes the command's own file, whole or not at all."""
        _native.copy_file(self.path, path)


class EncryptedModel(EncryptedFile):
    """A model's encrypted weights. Keep the file from the key holder, who could decrypt it."""

    _kind = "model"


class EncryptedImages(EncryptedFile):
    """Encrypted inputs, with their file names if they had any."""

    _kind = "images"


class EncryptedResults(EncryptedFile):
    """Encrypted scores, which only the secret key opens."""

    _kind = "results"
