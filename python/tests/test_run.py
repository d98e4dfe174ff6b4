import json
from pathlib import Path

import numpy as np
import onnx
import pytest

import volley_he

LABELS = np.arange(12) % 3


def test_an_array_gets_its_scores_under_encryption(colours):
    result = volley_he.run("means.onnx", colours, labels=LABELS)
    np.testing.assert_allclose(result.scores, colours.mean((2, 3)) / 255, atol=2e-3)
    assert result.predictions.tolist() == LABELS.tolist()
    assert result.accuracy == 1 and not result.summary["simulated"]
    assert result.summary["transforms"] > 0


def test_every_form_of_model_and_images_gives_the_same_scores(colours):
    np.save("x.npy", colours)
    path = Path("means.onnx")
    expected = colours.mean((2, 3)) / 255
    for model, images in [
        (path, Path("x.npy")),
        (path.read_bytes(), colours.transpose(0, 2, 3, 1)),
        (onnx.load(path), (colours / 255).tolist()),
    ]:
        scores = volley_he.run(model, images, simulate=True).scores
        np.testing.assert_allclose(scores, expected, atol=2e-3)


def test_options_are_the_commands(colours, monkeypatch):
    monkeypatch.setenv("VOLLEY_INVERT", "true")
    names = ["red", "green", "<blue>"]
    result = volley_he.run(
        "means.onnx",
        colours,
        labels=np.array(["RED", "Green", "<blue>"] * 4, object),
        classes=names,
        mean=(-0.5, -0.5, -0.4),
        std=np.float32(0.5),
        limit=3,
        simulate=True,
        out="out.json",
    )
    expected = (colours[:3].mean((2, 3)) / 255 + [0.5, 0.5, 0.4]) / 0.5
    np.testing.assert_allclose(result.scores, expected, atol=2e-3)
    assert result.class_names == names and result.accuracy == 1
    result.save("again.json")
    assert json.loads(Path("out.json").read_text())[1]["class_name"] == "green"
    assert Path("again.json").read_text() == Path("out.json").read_text()
    assert "100.00% (3 of 3 correct)" in repr(result)
    result.save_report("report.html")
    for page in [result._repr_html_(), Path("report.html").read_text()]:
        assert "Accuracy" in page and "&lt;blue&gt;" in page and "<blue>" not in page


def test_a_regression_predicts_its_values():
    result = volley_he.run(
        "line.onnx", [[40, 2, 1], [3, 10, 9]], labels=[42.5, -3.5], simulate=True
    )
    np.testing.assert_allclose(result.predictions, [41.5, -3.5], atol=2e-3)
    assert result.summary["mean_absolute_error"] == pytest.approx(0.5, abs=2e-3)


def test_errors_and_warnings_have_the_commands_messages(colours):
    for arguments, options, error, words in [
        (["means.onnx", colours[:, :, :4]], {}, volley_he.VolleyError, "in memory.*--resize"),
        (["means.onnx", "missing.npy"], {}, volley_he.VolleyError, "missing.npy.*no such file"),
        ([b"junk", colours], {}, volley_he.VolleyError, "the model in memory"),
        ([object(), colours], {}, TypeError, "must be a path, ONNX bytes"),
        (["means.onnx", {"x": colours}], {}, TypeError, "must be an array"),
        (["means.onnx", colours], {"pixelmax": 1}, TypeError, "--pixel-max"),
        (["means.onnx", colours], {"std": 0}, ValueError, "positive numbers"),
    ]:
        with pytest.raises(error, match=words):
            volley_he.run(*arguments, **options)
    with pytest.warns(volley_he.VolleyWarning, match="near chance") as caught:
        volley_he.run("means.onnx", colours, labels=(LABELS + 1) % 3, simulate=True)
    assert caught[0].filename == __file__


def test_a_wild_image_is_named_and_the_others_keep_their_answers(colours):
    usual = colours / 255
    images = usual.copy()
    images[7, 0] = 1e9
    with (
        pytest.warns(volley_he.VolleyWarning),
        pytest.raises(volley_he.MissingAnswersError) as raised,
    ):
        volley_he.run("means.onnx", images, calibrate=usual)
    result = raised.value.result
    assert "image 7 " in str(raised.value) and np.flatnonzero(~result.answered).tolist() == [7]
    assert np.isnan(result.scores[7]).all() and result.predictions[7] == -1
    np.testing.assert_allclose(result.scores[:7], usual[:7].mean((2, 3)), atol=2e-3)
