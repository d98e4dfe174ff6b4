import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import volley_he
from volley_he import EncryptedImages, EncryptedModel, EncryptedResults, PublicKeys, SecretKey


@pytest.fixture
def keys():
    return volley_he.keygen(volley_he.plan("means.onnx"))


def assert_means(scores, colours):
    np.testing.assert_allclose(scores, colours.mean((2, 3)) / 255, atol=2e-3)


def test_the_commands_read_what_python_writes(colours, volley):
    volley_he.plan("means.onnx").save("plan.json")
    volley("keygen --plan plan.json --secret other.key --public other")
    secret, public = volley_he.keygen("plan.json")
    secret.save("secret.key")
    public.save("public")
    model = volley_he.encrypt_model("means.onnx", public)
    model.save("model.enc")
    images = volley_he.encrypt(colours, public, out="x.enc")
    volley_he.evaluate(model, images, public).save("python.enc")
    volley("evaluate --public public --model model.enc --images x.enc --out command.enc")
    for results in ["python.enc", "command.enc"]:
        volley(f"decrypt {results} --secret secret.key --out out.csv")
        assert_means(np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 2:], colours)


def test_python_reads_what_the_commands_write(colours, volley):
    np.save("x.npy", colours)
    volley("plan --model means.onnx --out plan.json")
    volley("keygen --plan plan.json --secret secret.key --public public")
    volley("encrypt-model --model means.onnx --public public --out model.enc")
    volley("encrypt --images x.npy --public public --out x.enc")
    volley("evaluate --public public --model model.enc --images x.enc --out results.enc")
    plan, public = volley_he.Plan.load("plan.json"), PublicKeys.load("public")
    assert plan.summary == public.plan.summary and plan.summary["security_bits"] == 128
    assert "128-bit" in repr(plan) and "<th" in plan._repr_html_()
    model, images = EncryptedModel.load("model.enc"), EncryptedImages.load("x.enc")
    for results in [
        EncryptedResults.load("results.enc"),
        volley_he.evaluate(model, images, public),
    ]:
        assert_means(volley_he.decrypt(results, SecretKey.load("secret.key")).scores, colours)
    with pytest.raises(volley_he.VolleyError, match=r"x\.enc.*holds"):
        volley_he.evaluate(images, model, public)


def test_the_packages_worker_answers_a_job_on_redis(colours, keys, redis):
    secret, public = keys
    model = volley_he.encrypt_model("means.onnx", public)
    volley_he.submit(model, colours, public, job="job", redis=redis)
    program = "import sys, volley_he.__main__ as m; sys.exit(m.volley_worker())"
    subprocess.run([sys.executable, "-c", program, "--redis", redis, "--job", "job"], check=True)
    assert_means(volley_he.decrypt(volley_he.fetch("job", redis=redis), secret).scores, colours)
    volley_he.cancel("job", redis=redis)
    with pytest.raises(volley_he.JobError, match="cancelled"):
        volley_he.fetch("job", redis=redis)


def test_a_secret_key_leaves_only_by_save_and_no_key_is_overwritten(keys):
    secret, public = keys
    assert f"{secret} {secret!r}" == "<SecretKey (hidden)> <SecretKey (hidden)>"
    for leak in [pickle.dumps, copy.deepcopy, vars, lambda key: pickle.dumps(key._native)]:
        with pytest.raises(TypeError):
            leak(secret)
    assert sorted(os.listdir(public)) == ["encryption.key", "evaluation.keys", "plan.json"]
    secret.save("secret.key")
    public.save("public")
    saved = Path("secret.key").read_bytes()
    assert Path("secret.key").stat().st_mode & 0o777 == 0o600
    for overwrite in [
        secret.save,
        public.plan.save,
        volley_he.encrypt_model("means.onnx", public).save,
    ]:
        with pytest.raises(volley_he.VolleyError, match="never overwritten"):
            overwrite("secret.key")
    with pytest.raises(volley_he.VolleyError, match="never overwritten"):
        volley_he.keygen(public.plan, public="public")
    with pytest.raises(volley_he.VolleyError, match="public folder"):
        secret.save("public/secret.key")
    assert Path("secret.key").read_bytes() == saved


def test_a_temporary_file_goes_with_its_object(colours, keys):
    secret, public = keys
    model = volley_he.encrypt_model("means.onnx", public)
    # Only the calls hold these objects.
    result = volley_he.decrypt(
        volley_he.evaluate(model, volley_he.encrypt(colours, public), public), secret
    )
    assert_means(result.scores, colours)
    images = volley_he.encrypt(colours, public)
    path = images.path
    assert path.stat().st_size > colours.size
    del images
    assert not path.parent.exists()
