"""Decrypted answers."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _html, _native
from ._options import AnyPath

SHOWN_IMAGES = 8
SHOWN_SCORES = 10


class Result:
    """The answers for a set of images, in their order.

    Attributes:
        scores: The model's outputs, with a row for each image.
        predictions: Each image's class number, or a regression's value. For a scikit-learn
            estimator, what its `predict` returns.
        class_names: Each image's predicted class by name, if the classes have names.
        file_names: Each image's file, if they came as pictures.
        answered: Whether each image has an answer. See `MissingAnswersError`.
        summary: What the command prints with `--json`.
    """

    def __init__(self, native: _native.Answers, estimator: Any = None) -> None:
        self._native = native
        self.summary: dict[str, Any] = json.loads(native.summary_json)
        scores = np.frombuffer(native.scores(), np.float64)
        self.scores: NDArray[np.float64] = scores.reshape(self.summary["images"], -1).copy()
        self.answered: NDArray[np.bool_] = np.ones(len(self), bool)
        self.answered[self.summary.get("unanswered", [])] = False
        self.file_names: list[str] | None = native.file_names()
        classes, names = native.classes(), native.class_names()
        self.class_names: list[str | None] | None = None
        if classes is not None and names is not None:
            self.class_names = [names[number] if number >= 0 else None for number in classes]
        self.predictions: NDArray[Any] = self._predictions(classes, estimator)

    def _predictions(self, classes: list[int] | None, estimator: Any) -> NDArray[Any]:
        own_labels = getattr(estimator, "classes_", None)
        if classes is None or (estimator is not None and own_labels is None):
            return self.scores[:, 0].copy() if self.scores.shape[1] == 1 else self.scores.copy()
        numbers = np.array(classes, np.int64)
        if own_labels is None:
            return numbers
        labels = np.asarray(own_labels)[numbers]
        return labels if self.answered.all() else np.where(self.answered, labels, np.array(None))

    @property
    def accuracy(self) -> float | None:
        """The share of right predictions, from 0 to 1, if there were labels."""
        return self.summary.get("accuracy")

    def save(self, path: AnyPath) -> None:
        """Writes the command's predictions file: JSON if the name ends in .json, or else CSV."""
        self._native.save(path)

    def save_report(self, path: AnyPath) -> None:
        """Writes the command's HTML report. It holds the decrypted results, and some images."""
        self._native.save_report(path)

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return self._native.summary_text.partition("\n\n")[0].rstrip()

    def _repr_html_(self) -> str:
        shown = range(min(len(self), SHOWN_IMAGES))
        header = ["Image", "Prediction", "Scores"]
        first = _html.table(header, [self._row(image) for image in shown])
        rest = f"<p>{len(self) - len(shown):,} more</p>" if len(self) > len(shown) else ""
        return _html.facts(repr(self)) + first + rest

    def _row(self, image: int) -> list[object]:
        name = self.file_names[image] if self.file_names else image
        if not self.answered[image]:
            return [name, "no answer", ""]
        scores = [f"{score:.4g}" for score in self.scores[image, :SHOWN_SCORES]]
        more = ["..."] if self.scores.shape[1] > SHOWN_SCORES else []
        prediction = self.class_names[image] if self.class_names else self.predictions[image]
        return [name, prediction, ", ".join(scores + more)]


class MissingAnswersError(_native.VolleyError):
    """Some images left the range that the plan has room for. The message names them.

    Attributes:
        result: The other answers. Those images have NaN for scores, and the class -1.
    """

    result: Result


def checked(native: _native.Answers, estimator: Any = None) -> Result:
    result = Result(native, estimator)
    if message := native.missing():
        error = MissingAnswersError(message)
        error.result = result
        raise error
    return result
