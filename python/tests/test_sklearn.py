import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import volley_he


def test_a_pipeline_on_a_data_frame_matches_its_own_outputs():
    x, y = load_wine(return_X_y=True, as_frame=True)
    y = y.map({0: "barolo", 1: "grignolino", 2: "barbera"})
    model = make_pipeline(StandardScaler(), PCA(6), LogisticRegression()).fit(x, y)
    result = volley_he.run(model, x[x.columns[::-1]], labels=y)
    np.testing.assert_allclose(result.scores, model.predict_proba(x), atol=2e-3)
    assert result.predictions.tolist() == model.predict(x).tolist() == result.class_names
    assert result.accuracy == model.score(x, y)


def test_whole_numbers_are_features_and_classes_keep_their_labels():
    x, y = load_digits(return_X_y=True)
    x, y = (x[:200] * 15).astype(np.uint8), y[:200] % 2 * 6 - 1
    model = RidgeClassifier().fit(x, y)
    result = volley_he.run(model, x, labels=y, simulate=True)
    assert result.predictions.tolist() == model.predict(x).tolist()
    assert result.accuracy == model.score(x, y)


def test_a_regressor_predicts_its_values():
    x, y = load_diabetes(return_X_y=True)
    for targets in [y, np.stack([y, -y / 2], 1)]:
        model = LinearRegression().fit(x, targets)
        result = volley_he.run(model, x, simulate=True)
        np.testing.assert_allclose(result.predictions, model.predict(x), atol=0.05)


def test_a_tree_and_an_unfitted_model_are_refused():
    x, y = load_wine(return_X_y=True)
    with pytest.raises(volley_he.VolleyError, match="(?i)tree"):
        volley_he.run(DecisionTreeClassifier().fit(x, y), x)
    with pytest.raises(volley_he.VolleyError, match="not fitted"):
        volley_he.run(LogisticRegression(), x)
