"""From a table to examples, and to what a policy must remember of it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdlightning import Array, ConfigError, DataError, Example, Source, Splits, tracked
from pdlightning.contexts import ContextEncoding
from pdlightning.tables import Table
from pdlightning_milp.builder import Builder, unmatched
from pdlightning_milp.calibration import Calibration
from pdlightning_milp.cases import Case, Observed, SlopeFinder, nudges, relaxed_optimum
from pdlightning_milp.forecast import Forecaster
from pdlightning_milp.patterns import matches
from pdlightning_milp.predictors import Predictors
from pdlightning_milp.program import Program
from pdlightning_milp.stages import first_stage
from pdlightning_milp.tables import Layout, Record

# With `scenarios: auto`, the forecast scenarios together have about this many variables.
SCENARIO_VARIABLES, WITH_INTEGER_RECOURSE = 6000, 2500
FEWEST_SCENARIOS, MOST_SCENARIOS = 12, 64


def read_history(
    source: Source, layout: Layout | None, builder: Builder, scenarios: int | None
) -> Splits:
    """A `layout` starts a fit. Without one, the forecasts are those of `source.memory`."""
    is_fit = layout is not None
    layout = layout or Layout(**source.memory["layout"])
    table = layout.read(source, history=True, needed=_needed(source.memory))
    if is_fit:
        layout.learn(table)
    records = layout.records(table)
    parts = source.split(records, unit="instances")  # type: ignore[arg-type]
    train, past = len(parts.train), len(parts.train) + len(parts.val)
    if is_fit and train < 2:
        raise table.error(None, f"too few training instances ({train}). See data.split.")
    memory = _learn(layout, table, records[:past], train) if is_fit else dict(source.memory)

    reader = _Reader(memory, table, records, builder, scenarios)
    early, late = (Forecaster.restore(memory[key]) for key in ("early", "late"))
    # Only the latest errors are remembered, so a fit takes its cross-fitted forecasts afresh.
    first = reader.forecaster(records[:train]) if is_fit else early
    cases, observed = [], []
    for position, record in enumerate(tracked(records, "models")):
        program, size = builder(record.row, record.outcomes, supposed=False)
        relaxed_optimum(program, size, record.row.where)
        observed.append(Observed(**vars(program), outcomes=record.outcomes))
        forecaster = first if position < train else early if position < past else late
        own = position if is_fit and position < train else None
        cases.append(reader.case(position, forecaster, own, record.outcomes))
    if is_fit:
        _require_patterns(builder, cases)
        memory["calibration"] = asdict(Calibration.measure(cases[:train], observed[:train]))
        memory["proportional"] = reader.finder.proportional
    examples = [
        Example(case, [scenario], name=case.name)
        for case, scenario in zip(reader.finished(cases), observed, strict=True)
    ]
    return Splits(examples[:train], examples[train:past], examples[past:], memory)


def read_new(source: Source, builder: Builder, scenarios: int | None) -> list[Case]:
    memory = dict(source.memory)
    if not memory:
        raise ConfigError("New instances need a trained policy's forecasts: use Policy.read.")
    layout = Layout(**memory["layout"])
    table = layout.read(source, history=False, needed=_needed(memory))
    records, forecaster = layout.records(table), Forecaster.restore(memory["late"])
    reader = _Reader(memory, table, records, builder, scenarios)
    return reader.finished(
        [reader.case(i, forecaster) for i, _ in enumerate(tracked(records, "models"))]
    )


def _learn(layout: Layout, table: Table, past: Sequence[Record], train: int) -> dict[str, Any]:
    """Validation is forecast from training alone, and what comes later from both."""
    rows = np.concatenate([record.positions for record in past[:train]])
    encoding = ContextEncoding.fit(table.frame.iloc[rows], layout.context_columns())
    encoded, outcomes = encoding(table.frame), [record.outcomes for record in past]
    contexts = [encoded[record.positions] for record in past]
    predictors = Predictors.choose(contexts, outcomes)
    contexts = list(map(predictors, contexts))
    return {
        "layout": asdict(layout),
        "encoding": encoding.state,
        "predictors": asdict(predictors),
        "early": Forecaster.fit(contexts[:train], outcomes[:train]).state,
        "late": Forecaster.fit(contexts, outcomes).state,
        "proportional": True,
    }


class _Reader:
    def __init__(
        self,
        memory: dict[str, Any],
        table: Table,
        records: Sequence[Record],
        builder: Builder,
        scenarios: int | None,
    ) -> None:
        self._memory, self._records, self._builder = memory, records, builder
        self._scenarios = scenarios
        self._encoded = ContextEncoding(memory["encoding"])(table.frame)
        self._predictors = Predictors(**memory["predictors"])
        sizes = [len(record.positions) for record in records]
        self.finder = SlopeFinder(builder, sizes, memory["proportional"])

    def forecaster(self, records: Sequence[Record]) -> Forecaster:
        return Forecaster.fit(list(map(self._context, records)), [x.outcomes for x in records])

    def case(
        self,
        position: int,
        forecaster: Forecaster,
        own: int | None = None,
        observed: Array | None = None,
    ) -> Case:
        """`own` is its index among the forecaster's instances. `observed` only checks slopes."""
        record = self._records[position]
        row, context = record.row, self._context(record)
        forecast = forecaster(context)
        unseen = forecast if own is None else forecaster.left_out(own)
        point = forecaster.possible(unseen)
        program, size = self._builder(row, point)
        if program.maximises != self._memory.setdefault("maximises", program.maximises):
            raise DataError(f"{row.where}: the model must always minimise, or always maximise.")
        count = self._scenarios or _scenario_count(program, size)
        case = Case(
            name=row.name,
            where=row.where,
            stage=first_stage(program, size),
            scales=np.zeros(size),
            row=row,
            position=position,
            context=context,
            forecast=forecast,
            point=point,
            program=program,
            slopes=None,
            count=count,
            draws=forecaster.draws(unseen, count, own),
        )
        return replace(case, slopes=self.finder.find(case, nudges(point, forecaster), observed))

    def finished(self, cases: Sequence[Case]) -> list[Case]:
        calibration = Calibration(**self._memory["calibration"])
        if not self.finder.proportional:
            cases = [replace(case, slopes=None) for case in cases]
        return list(map(calibration.apply, cases))

    def _context(self, record: Record) -> Array:
        return self._predictors(self._encoded[record.positions])


def _scenario_count(program: Program, size: int) -> int:
    variables = WITH_INTEGER_RECOURSE if program.integer[size:].any() else SCENARIO_VARIABLES
    return min(max(variables // len(program.cost), FEWEST_SCENARIOS), MOST_SCENARIOS)


def _needed(memory: Mapping[str, Any]) -> list[str]:
    return [column.name for column in ContextEncoding(memory.get("encoding", [])).columns]


def _require_patterns(builder: Builder, cases: Sequence[Case]) -> None:
    names = {name for case in cases for name in case.stage.columns}
    for pattern in builder.patterns:
        if not any(matches(name, [pattern]) for name in names):
            raise ConfigError(unmatched(pattern, cases[0].program.columns))
