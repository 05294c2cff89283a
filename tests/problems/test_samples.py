"""However a sample table is saved, the policy decides the same."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdlightning import Policy
from tests.helpers import ROOT

FIXTURES = sorted((ROOT / "tests/fixtures/format-1").glob("*.ckpt"))


def resaved(table, rng):
    frame = pd.read_csv(table, dtype=str, keep_default_na=False).assign(note="né, ça; va")
    frame = frame[rng.permutation(frame.columns)]
    if table.stem != "assortment":  # there, each row is an instance
        frame = frame.sample(frac=1, random_state=rng)
    frame.columns = [rng.choice([name.upper(), f" {name.title()} "]) for name in frame]
    kind = rng.choice(["csv", "csv", "csv", "xlsx", "parquet"])
    if kind != "csv":
        getattr(frame, "to_excel" if kind == "xlsx" else "to_parquet")(f"table.{kind}", index=False)
        return f"table.{kind}"
    if (delimiter := str(rng.choice([",", ";", "\t"]))) == ";":
        frame = frame.replace(r"^(\d+)\.(\d+)$", r"\1,\2", regex=True)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]))
    writer.writerows([["Weekly export"], []] * rng.integers(2))
    writer.writerows([frame.columns, *frame.to_numpy(), [""] * frame.shape[1]])
    Path("table.csv").write_bytes(
        text.getvalue().encode(rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
    )
    return "table.csv"


@pytest.mark.filterwarnings("ignore:.*cp125")
@pytest.mark.parametrize("checkpoint", FIXTURES, ids=lambda path: path.stem)
def test_a_resaved_table_gives_the_same_scores(checkpoint):
    policy, table = Policy.load(checkpoint), checkpoint.with_suffix(".csv")
    expected = [policy.scores(instance) for instance in policy.read(table)]
    for seed in range(25):
        instances = policy.read(resaved(table, np.random.default_rng(seed)))
        assert np.array_equal([policy.scores(instance) for instance in instances], expected), seed
