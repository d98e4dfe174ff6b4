"""One function for each of the command's roles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _export, _native
from ._call import Call
from ._files import EncryptedImages, EncryptedModel, EncryptedResults
from ._keys import Plan, PublicKeys, SecretKey
from ._options import AnyPath, Data, Model
from ._result import Result, checked

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from . import _options as o


def run(
    model: Model = None,
    images: Data | None = None,
    *,
    calibrate: Data | None = None,
    input_shape: Sequence[int] | None = None,
    **options: Unpack[o.RunOptions],
) -> Result:
    """Makes keys, encrypts the model and the images, evaluates and decrypts, all in one go.

    Args:
        model: A path, ONNX bytes, an `onnx.ModelProto`, a `torch.nn.Module` or a fitted
            scikit-learn estimator. By default, the bundled MNIST model.
        images: An array, a tensor, a data frame or a path. By default, MNIST's test set.
        calibrate: Typical inputs, such as the training set. They show how large the model's
            values get. By default, the images themselves.
        input_shape: Of one input of a PyTorch module, if no array shows it.
        options: Those of `volley run`, such as `labels`, `classes`, `mean`, `std` or `simulate`.

    Raises:
        VolleyError: A model, a file or an array cannot be used. The message names the cure.
        MissingAnswersError: Some images have no answer. It holds those of the others.
    """
    estimator = model if _export.is_estimator(model) else None
    if options.get("classes") is None:
        # Not every export holds them.
        options["classes"] = getattr(estimator, "classes_", None)
    call = _call_with_model(model, input_shape, options, images=images, calibrate=calibrate)
    return checked(call.run(_native.run), estimator)


def plan(
    model: Model = None,
    *,
    calibrate: Data | None = None,
    input_shape: Sequence[int] | None = None,
    **options: Unpack[o.PlanOptions],
) -> Plan:
    """Works out how a model runs under encryption. The model provider calls it.

    Without `calibrate`, it plans for inputs from 0 to 1. The arguments are those of `run`.
    """
    call = _call_with_model(model, input_shape, options, calibrate=calibrate)
    return Plan(call.run(_native.Plan.make))


def keygen(
    plan: Plan | AnyPath,
    *,
    public: AnyPath | None = None,
    **options: Unpack[o.GeneralOptions],
) -> tuple[SecretKey, PublicKeys]:
    """Makes the keys for a plan. The key holder calls it, and hands out the public ones.

    The secret key is only in memory until it is saved. The public keys go to the folder `public`,
    or else to a temporary one.
    """
    native = (plan if isinstance(plan, Plan) else Plan.load(plan))._native
    keys, call = PublicKeys(public), Call(options)
    if call.arguments or call.contents:
        raise TypeError("keygen takes only the options public, threads and progress")
    keys.path.mkdir(parents=True, exist_ok=True)
    _native.check_public_folder(keys.path)
    return SecretKey(call.run(lambda _: _native.SecretKey.generate(native, keys.path))), keys


def encrypt_model(
    model: Model,
    public: PublicKeys | AnyPath,
    *,
    calibrate: Data | None = None,
    input_shape: Sequence[int] | None = None,
    out: AnyPath | None = None,
    **options: Unpack[o.ImageOptions],
) -> EncryptedModel:
    """Encrypts the weights of the model that was planned. The model provider calls it.

    A model with ReLU or the like needs the plan's `calibrate` and image options again.
    """
    encrypted = EncryptedModel(out)
    size = PublicKeys.load(public).plan.summary["input"]
    whole = (size["channels"], size["height"], size["width"])
    planned = [whole, whole[::2], whole[1:], whole[2:], (*whole[1:], whole[0])]
    more = {**options, "public": public, "out": encrypted}
    _execute(
        "encrypt-model", _call_with_model(model, input_shape, more, planned, calibrate=calibrate)
    )
    return encrypted


def encrypt(
    images: Data | None,
    public: PublicKeys | AnyPath,
    *,
    out: AnyPath | None = None,
    **options: Unpack[o.ImageOptions],
) -> EncryptedImages:
    """Encrypts images. The data owner calls it, with the image options that the plan had."""
    encrypted = EncryptedImages(out)
    _execute("encrypt", Call(options, images=images, public=public, out=encrypted))
    return encrypted


def evaluate(
    model: EncryptedModel | AnyPath,
    images: EncryptedImages | AnyPath,
    public: PublicKeys | AnyPath,
    *,
    out: AnyPath | None = None,
    **options: Unpack[o.GeneralOptions],
) -> EncryptedResults:
    """Runs the encrypted model on the encrypted images here. It sees neither, nor the scores."""
    results = EncryptedResults(out)
    _native.check_file(model, "model")
    _native.check_file(images, "images")
    _execute("evaluate", Call(options, model=model, images=images, public=public, out=results))
    return results


def submit(
    model: EncryptedModel | AnyPath,
    images: EncryptedImages | Data,
    public: PublicKeys | AnyPath,
    *,
    job: str,
    **options: Unpack[o.SubmitOptions],
) -> None:
    """Queues a job for `volley-worker`s on `redis`, or resumes it.

    Plain images are encrypted as it goes. It returns when the last batch is queued, so a large job
    needs workers that are running.
    """
    _native.check_file(model, "model")
    _execute("submit", Call(options, model=model, images=images, public=public, job=job))


def fetch(
    job: str,
    *,
    wait: bool = True,
    out: AnyPath | None = None,
    **options: Unpack[o.FetchOptions],
) -> EncryptedResults:
    """Gets a job's encrypted results from `redis`. They stay there until `cancel` frees them."""
    results = EncryptedResults(out)
    _execute("fetch", Call(options, job=job, wait=wait, out=results))
    return results


def cancel(job: str, **options: Unpack[o.RedisOptions]) -> None:
    """Stops a job on `redis`, and frees its storage and its name."""
    _execute("cancel", Call(options, job=job))


def decrypt(
    results: EncryptedResults | AnyPath,
    secret: SecretKey | AnyPath,
    *,
    images: Data | None = None,
    **options: Unpack[o.AnswerOptions],
) -> Result:
    """Turns encrypted results into scores and predictions. The key holder calls it.

    `images` are the plain ones, if at hand, for the report to show. It raises what `run` raises.
    """
    key = secret if isinstance(secret, SecretKey) else SecretKey.load(secret)
    call = Call(options, images=images)
    call.arguments.append(str(EncryptedResults.load(results).path))
    return checked(call.run(key._native.decrypt))


def _execute(command: str, call: Call) -> None:
    call.run(lambda call: _native.execute(command, call))


def _call_with_model(
    model: Model,
    input_shape: Sequence[int] | None,
    options: Mapping[str, Any],
    planned_shapes: Sequence[_export.Shape] = (),
    **data: Any,
) -> Call:
    data = {name: _export.in_fitted_order(model, value) for name, value in data.items()}
    shapes = [*_export.shapes_of(*data.values()), *planned_shapes]
    onnx = _export.to_onnx(model, [tuple(input_shape)] if input_shape else shapes)
    if _export.is_estimator(model) and options.get("pixel_max") is None:
        # An estimator was fitted on the very numbers that its user has.
        options = {**options, "pixel_max": 1}
    return Call(options, model=onnx, **data)
