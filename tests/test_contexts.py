import json
from pathlib import Path

import numpy as np
import pytest

from pdlightning import DataError
from pdlightning.contexts import ContextEncoding, Likeness, Ridge, ridge
from pdlightning.tables import read_table


@pytest.mark.parametrize("groups", [None, np.arange(30) % 4, np.arange(30) // 2])
def test_ridge_residuals_are_those_of_refits(groups, monkeypatch):
    from sklearn.linear_model import Ridge as Reference

    monkeypatch.setattr(ridge, "PENALTIES", [0.1])
    rng = np.random.default_rng(0)
    x, y = rng.normal(3, [1, 10, 100], (30, 3)), rng.normal(size=(30, 2))
    fitted = Ridge(**vars(Ridge.fit(x, y, groups=groups)))
    scaled, labels = x / x.std(axis=0), np.arange(30) if groups is None else groups
    assert fitted(x) == pytest.approx(Reference(3).fit(scaled, y).predict(scaled))
    for label in set(labels):
        out = labels == label
        refit = Reference(3).fit(scaled[~out], y[~out])
        assert fitted.residuals[out] == pytest.approx(y[out] - refit.predict(scaled[out]))


def test_ridge_keeps_a_signal_and_shrinks_noise():
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(60, 20)), rng.normal(size=(60, 2))
    slopes = Ridge.fit(x, noise * [0.01, 1] + x[:, :1] * [2, 0]).slopes
    assert slopes[0, 0] == pytest.approx(2, abs=0.01)
    assert np.abs(slopes[:, 1]).max() < 0.1


@pytest.mark.parametrize("contexts", [np.empty((3, 0)), np.full((3, 1), 0.1)])
def test_a_context_that_says_nothing_gives_the_mean_and_even_weights(contexts):
    outcomes = np.array([[1.0], [2.0], [6.0]])
    assert Ridge.fit(contexts, outcomes)(contexts[0] + 5) == pytest.approx([3])
    assert Ridge.fit(contexts[:1], outcomes[:1])(contexts[0]) == pytest.approx([1])
    for method in ("nearest", "kernel", "forest"):
        assert np.ptp(Likeness(contexts, outcomes).tuned(method, None)(contexts[0])) == 0


def test_likeness_is_tuned_to_the_cheapest_setting():
    line = np.arange(40.0)[:, None]
    nearest = Likeness(line, line).tuned("nearest", lambda w: abs(w(line[0]).sum() - 6))
    assert np.flatnonzero(nearest(line[10])).tolist() == [8, 9, 10, 11, 12]


def learn(text):
    Path("past.csv").write_text(text)
    table = read_table("past.csv", [])
    columns = ContextEncoding.detect(table, table.raw)
    state = ContextEncoding.fit(read_table("past.csv", columns).frame, columns).state
    return ContextEncoding(json.loads(json.dumps(state)))


def test_each_kind_of_column_becomes_numbers():
    encoding = learn(
        "Name,Region,rain,Shop ID,day,opens\n"
        "a,North,1,7,2026-01-05,06:00\nb,north ,NA,7,2026-01-06,06:30\n"
        "c,South,3,9,2026-01-07,07:00\nd,South,8,9,2026-01-08,07:00\ne,Moon,,4,2026-01-09,08:00\n"
    )
    Path("new.csv").write_text("region,rain,shop_id,day,opens\nNORTH,,9,2026-02-03,09:00\n")
    (row,) = encoding(read_table("new.csv", encoding.columns).frame)
    assert {name: x for name, x in zip(encoding.names, row, strict=True) if x} == {
        "region=north": 1,
        "rain": 3,
        "rain:missing": 1,
        "shop_id=9": 1,
        "day": 4,
        "day=tue": 1,
        "opens": 540,
    }
    assert "region=moon" not in encoding.names


def test_a_slip_among_numbers_is_refused():
    with pytest.raises(DataError, match=r"row 4: column 'age' has '4o'"):
        learn("age,size\n31,1\n35,1\n4o,1\n")
