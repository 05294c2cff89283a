"""Users' tables: one of products, and one of customers with what each would have bought."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdlightning import Array, DataError, Example, Source, Splits, require
from pdlightning.tables import Column, Table, normalize_header, read_table
from pdlightning_assortment.instance import MAX_PRODUCTS, Catalogue, Instance

if TYPE_CHECKING:
    from pdlightning_assortment.problem import Assortment

OUTSIDE = "none"
NOT_FEATURES = ("utility", "unnamed")  # outcomes, and the index that pandas writes


def read_history(problem: Assortment, source: Source) -> Splits:
    catalogue, product_features = _catalogue(problem, source)
    utilities = [f"utility_{name}" for name in (*catalogue.names, OUTSIDE)]
    outcomes = [Column("ranking", required=False)]
    outcomes += [Column(name, "number", required=False) for name in utilities]
    table, features = _read(problem, source, source.path, [Column("customer"), *outcomes])
    if not features:
        raise table.error(None, "no column of numbers describes the customers.")
    if "ranking" not in table.frame:
        for header in _unread_headers(table):
            if normalize_header(header).startswith("utility"):
                raise table.error(None, f"'{header}' names no product of the catalogue.")
    if any(name in table.frame for name in utilities):
        scenarios = _from_utilities(table, utilities)
    elif "ranking" in table.frame:
        scenarios = _from_rankings(table, catalogue)
    else:
        raise table.error(
            None,
            "no 'ranking' column and no utility_PRODUCT columns. A sales log that shows only the "
            "purchase is not enough: it does not say what another offer would have sold.",
        )
    instances = _customers(table, features, catalogue, problem.capacity)
    examples = [
        Example(one, [row], name=one.name) for one, row in zip(instances, scenarios, strict=True)
    ]
    memory = {
        "customer_features": features,
        "product_features": product_features,
        "products": [catalogue.names, catalogue.prices.tolist(), catalogue.features.tolist()],
    }
    return source.split(examples, memory, unit="customers")


def read_customers(problem: Assortment, source: Source) -> list[Instance]:
    require(source.memory, "This policy was trained on generated customers. Train it on tables.")
    catalogue, _ = _catalogue(problem, source)
    table, features = _read(problem, source, source.path, [Column("customer")])
    return _customers(table, features, catalogue, problem.capacity)


def _read(
    problem: Assortment, source: Source, path: Path, columns: list[Column]
) -> tuple[Table, list[str]]:
    """A table whose first column is its id, and its features: by default, all other numbers."""
    setting, hint = f"{columns[0].name}_features", ""
    chosen = getattr(problem, setting)
    features = source.memory.get(setting, chosen)
    require(chosen in (None, features), f"problem.{setting} must stay {features}, as in training.")
    if features is None:
        features = _numeric_columns(source, path, columns)
        hint = f" Every column with numbers is a feature, unless problem.{setting} lists them."
    try:
        numbers = [Column(name, "number") for name in features]
        table = read_table(path, [*columns, *numbers], source.format)
    except DataError as error:
        raise DataError(f"{error}{hint}") from None
    table.require_unique(columns[0].name)
    return table, list(features)


def _unread_headers(table: Table) -> list[str]:
    return [h for h in table.raw if normalize_header(h) and [h] not in table.headers.values()]


def _numeric_columns(source: Source, path: Path, beside: list[Column]) -> list[str]:
    as_text = [Column(c.name, required=c.required, allow_missing=True) for c in beside]
    table = read_table(path, as_text, source.format)
    rest = [h for h in _unread_headers(table) if not normalize_header(h).startswith(NOT_FEATURES)]
    numeric = [header for header in rest if table.raw[header].str.match(r"[-+(.,]*\d").any()]
    if text := [header for header in rest if header not in numeric]:
        warnings.warn(f"{path}: text is not used as a feature: {', '.join(text)}.", stacklevel=1)
    return sorted(map(normalize_header, numeric))


def _catalogue(problem: Assortment, source: Source) -> tuple[Catalogue, list[str]]:
    """The products of the table, or else of training, and the names of their features."""
    if "products" not in source.tables:
        require("products" in source.memory, "Give the product table with --data.tables.products.")
        names, prices, rows = source.memory["products"]
        return Catalogue(names, np.array(prices), np.array(rows)), source.memory["product_features"]
    columns = [Column("product"), Column("price", "number")]
    table, features = _read(problem, source, source.tables["products"], columns)
    frame = table.frame.sort_values("product")
    if len(frame) > MAX_PRODUCTS:
        raise table.error(None, f"{len(frame):,} products, and the limit is {MAX_PRODUCTS:,}.")
    for row in frame.index[frame.price < 0]:
        raise table.error(row, "a price cannot be negative.")
    for row in frame.index[frame["product"].str.lower() == OUTSIDE]:
        raise table.error(row, f"the name '{OUTSIDE}' stands for buying nothing. Choose another.")
    prices = frame.price.to_numpy(float, copy=True)
    return Catalogue(frame["product"].tolist(), prices, frame[features].to_numpy(float)), features


def _customers(
    table: Table, features: list[str], catalogue: Catalogue, capacity: int
) -> list[Instance]:
    contexts = table.frame[features].to_numpy(float)
    rows = zip(contexts, table.raw.to_dict("records"), table.frame.customer, strict=True)
    return [Instance(catalogue, context, capacity, row, name) for context, row, name in rows]


def _from_utilities(table: Table, columns: list[str]) -> Array:
    *products, outside = columns
    for name in products:
        if name not in table.frame:
            raise table.error(None, f"the column '{name}' is missing.")
    margins = table.frame[products].sub(table.frame.get(outside, 0.0), axis=0)
    return np.array(margins.to_numpy(float), order="C")


def _from_rankings(table: Table, catalogue: Catalogue) -> Array:
    """Products after `none`, or left out, are never bought."""
    column = {name: index for index, name in enumerate(catalogue.names)}
    scenarios = np.zeros((len(table.frame), len(column)))
    for utilities, (row, ranking) in zip(scenarios, table.frame.ranking.items(), strict=True):
        names = [name.strip() for name in ranking.split(">")]
        names = [OUTSIDE if name.lower() == OUTSIDE else name for name in names]
        outside = [*names, OUTSIDE].index(OUTSIDE)
        for place, name in enumerate(names):
            if name in names[:place]:
                raise table.error(row, f"the ranking lists '{name}' twice.")
            if name in column:
                utilities[column[name]] = outside - place
            elif name != OUTSIDE:
                cause = f"the ranking lists '{name}', which is not a product. Write it as A > B."
                raise table.error(row, cause)
    return scenarios


def tabulate(instances: Sequence[Instance], decisions: Sequence[Array]) -> pd.DataFrame:
    """Each customer's row with `offer_1`, `offer_2`, …, the dearest product first."""
    rows = []
    for index, (instance, decision) in enumerate(zip(instances, decisions, strict=True)):
        catalogue = instance.catalogue
        offered = sorted(np.flatnonzero(decision), key=lambda product: -catalogue.prices[product])
        names = [catalogue.names[product] for product in offered]
        names += [""] * (min(instance.capacity, len(decision)) - len(names))
        offers = {f"offer_{slot}": name for slot, name in enumerate(names, 1)}
        rows.append((instance.row or {"customer": index}) | offers)
    return pd.DataFrame(rows)
