"""Makes ONNX of a model in memory. PyTorch and scikit-learn are imported only for their own."""

import copy
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._call import as_array, is_path
from ._native import VolleyError
from ._options import Model

Shape = tuple[int, ...]


def to_onnx(model: Model, shapes: Sequence[Shape]) -> Any:
    """Returns a path or bytes. `shapes` are those that one input of a PyTorch module could have."""
    if model is None or is_path(model):
        return model
    if isinstance(model, bytes | bytearray | memoryview):
        return bytes(model)
    if hasattr(model, "SerializeToString"):
        return model.SerializeToString()
    if _is_instance(model, "torch.nn", "Module"):
        return _export_module(model, shapes)
    if is_estimator(model):
        return _export_estimator(model)
    raise TypeError(
        "the model must be a path, ONNX bytes, an onnx.ModelProto, a torch.nn.Module or a "
        f"scikit-learn estimator, not {type(model).__name__}. Export it to ONNX first"
    )


def is_estimator(model: Model) -> bool:
    return _is_instance(model, "sklearn.base", "BaseEstimator")


def _is_instance(model: Model, module: str, name: str) -> bool:
    """Whoever has such a model has imported its library."""
    return module in sys.modules and isinstance(model, getattr(sys.modules[module], name))


def shapes_of(*data: Any) -> list[Shape]:
    """The shapes that the inputs in the first array among `data` could stand for."""
    for array in data:
        if array is not None and not is_path(array):
            whole = tuple(array.shape if hasattr(array, "shape") else as_array(array).shape)
            one = whole[1:]
            shapes = [one, (1, *one), (*one[-1:], *one[:-1]), (int(np.prod(one)),)]
            return [shape for shape in [*shapes, whole, (1, *whole)] if 1 <= len(shape) <= 3]
    return []


def in_fitted_order(model: Model, data: Any) -> Any:
    """A data frame's columns, as an estimator that was fitted on a frame takes them."""
    names = getattr(model, "feature_names_in_", None) if is_estimator(model) else None
    if names is None or not hasattr(data, "columns"):
        return data
    if missing := [name for name in names if name not in data.columns]:
        raise VolleyError(f"the data lack the column {missing[0]!r}, which the model was fitted on")
    return data[list(names)]


def _export_module(module: Any, shapes: Sequence[Shape]) -> bytes:
    import torch

    if not shapes:
        raise TypeError("a PyTorch module does not say what it takes: give input_shape=(C, H, W)")
    # The caller's module keeps its device, and its training mode.
    module = copy.deepcopy(module).cpu().float().eval()
    example = _example_for(module, shapes)
    failures = []
    # The tracing exporter is much quicker, but PyTorch means to drop it.
    for uses_dynamo in (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if uses_dynamo:
                    program: Any = torch.onnx.export(module, (example,), dynamo=True, verbose=False)
                    return bytes(program.model_proto.SerializeToString())
                file: Any = io.BytesIO()
                torch.onnx.export(module, (example,), file, dynamo=False)
                return bytes(file.getvalue())
        except Exception as error:
            failures.append(error)
    raise VolleyError(
        f"PyTorch cannot export the module to ONNX ({_first_line(failures[0])}). "
        "If it lacks a package: pip install onnx onnxscript"
    ) from failures[-1]


def _example_for(module: Any, shapes: Sequence[Shape]) -> Any:
    import torch

    failures = []
    for shape in shapes:
        try:
            # Without a channel axis, a convolution takes a batch of one for a single image.
            with torch.no_grad():
                rows = [len(module(torch.zeros(count, *shape))) for count in (1, 2)]
            if rows == [1, 2]:
                return torch.zeros(1, *shape)
            failures.append(f"it gives {rows[1]} rows of scores for 2 inputs")
        except (RuntimeError, ValueError, IndexError, TypeError, AssertionError) as error:
            failures.append(_first_line(error))
    raise VolleyError(
        f"the module does not take inputs of shape {shapes[0]} ({failures[0]}). "
        "Give the shape of one input, as in input_shape=(3, 32, 32)"
    )


def _export_estimator(estimator: Any) -> bytes:
    try:
        import skl2onnx
    except ImportError as error:
        raise ImportError(
            f"a scikit-learn model needs skl2onnx, which cannot be imported ({error}). "
            "pip install 'volley-he[sklearn]' installs versions that work together"
        ) from error
    features = getattr(estimator, "n_features_in_", None)
    if features is None:
        raise VolleyError("the estimator is not fitted. Call its fit() first")
    try:
        exported = skl2onnx.to_onnx(estimator, np.zeros((1, features), np.float32))
    except Exception as error:
        raise VolleyError(f"skl2onnx cannot export the estimator: {_first_line(error)}") from error
    return bytes(exported.SerializeToString())


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
