"""The types of the keyword options. Each is the command's option of the same name."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

AnyPath: TypeAlias = str | PathLike[str]
#: An array, a tensor, a data frame, or the path of a file or a folder.
Data: TypeAlias = AnyPath | ArrayLike
#: A path, ONNX bytes, an `onnx.ModelProto`, a `torch.nn.Module` or a fitted scikit-learn
#: estimator. Those libraries are optional, so their types cannot be named here.
Model: TypeAlias = Any


class GeneralOptions(TypedDict, total=False):
    threads: int | None
    progress: bool | None


class ImageOptions(GeneralOptions, total=False):
    limit: int | None
    resize: bool
    invert: bool
    pixel_max: float | None
    mean: ArrayLike | None
    std: ArrayLike | None
    channel_axis: Literal["first", "last"] | None


class PlanningOptions(ImageOptions, total=False):
    schedule: Literal["fast", "paper"]
    batch_size: int | Literal["auto"] | None
    public_weights: bool
    agreement: float | None


class PlanOptions(PlanningOptions, total=False):
    expected_images: int | None


class AnswerOptions(ImageOptions, total=False):
    labels: Data | None
    classes: AnyPath | Sequence[str] | ArrayLike | None
    out: AnyPath | None
    report: AnyPath | None


class RedisOptions(GeneralOptions, total=False):
    redis: str | None
    redis_timeout: int | None
    redis_ca: AnyPath | None
    redis_cert: AnyPath | None
    redis_key: AnyPath | None
    store: str | None


class RunOptions(PlanningOptions, AnswerOptions, RedisOptions, total=False):
    simulate: bool
    job: str | None
    window: int | None


class SubmitOptions(ImageOptions, RedisOptions, total=False):
    window: int | None
    resume_key: AnyPath | None


class FetchOptions(RedisOptions, total=False):
    job_timeout: int | None
