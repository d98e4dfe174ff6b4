"""Runs a neural network on encrypted data, with its weights encrypted too.

    import volley_he
    result = volley_he.run("net.onnx", images, calibrate=train_images)
    result.scores, result.predictions

`run` plays every role. Parties who do not trust each other call `plan`, `keygen`,
`encrypt_model`, `encrypt`, `evaluate` (or `submit` and `fetch`) and `decrypt`.

Keyword options are those of the `volley` command: `pixel_max=4095` is `--pixel-max 4095`.
"""

from ._files import EncryptedImages, EncryptedModel, EncryptedResults
from ._keys import Plan, PublicKeys, SecretKey
from ._monitor import VolleyWarning
from ._native import VERSION as __version__
from ._native import JobError, RedisError, VolleyError
from ._result import MissingAnswersError, Result
from ._roles import (
    cancel,
    decrypt,
    encrypt,
    encrypt_model,
    evaluate,
    fetch,
    keygen,
    plan,
    run,
    submit,
)

__all__ = [
    "EncryptedImages",
    "EncryptedModel",
    "EncryptedResults",
    "JobError",
    "MissingAnswersError",
    "Plan",
    "PublicKeys",
    "RedisError",
    "Result",
    "SecretKey",
    "VolleyError",
    "VolleyWarning",
    "__version__",
    "cancel",
    "decrypt",
    "encrypt",
    "encrypt_model",
    "evaluate",
    "fetch",
    "keygen",
    "plan",
    "run",
    "submit",
]
