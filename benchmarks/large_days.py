"""A policy trained on 20 to 50 tasks against SAA with a time limit, on ever larger days.

Both see the same 100 draws, and are scored on 100 fresh scenarios.
"""

from functools import cache, partial
from time import perf_counter
from typing import Any

from benchmarks.harness import Experiment, fit, print_table, spread
from benchmarks.vsp import TINY
from pdlightning import Policy
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.tally import tallying
from pdlightning_vsp import VehicleScheduling
from pdlightning_vsp.baselines import expected_delay_matching, forecast_saa


@cache
def trained(quick: bool) -> Policy:
    size = TINY if quick else {"problem.tasks": "[20, 50]", "trainer.max_epochs": 10}
    return fit("paper/vsp", size).model.policy()


def measure(tasks: int, day: int, quick: bool) -> dict[str, dict[str, float]]:
    problem = VehicleScheduling(tasks=tasks, scenarios=100)
    example = problem.generate(stream(0, "large day", tasks, day))
    rules: dict[str, Any] = {
        "policy": trained(quick),
        "expected-delay": expected_delay_matching,
        "SAA": partial(forecast_saa, seconds=1 if quick else 60),
    }
    results = {}
    for name, rule in rules.items():
        start = perf_counter()
        with tallying() as tally:
            decision = rule(example.instance)
        seconds, cost = perf_counter() - start, problem.expected_cost(example, decision)
        results[name] = {"seconds": seconds, "cost": cost, "proven": not tally["unproven"]}
    return results


def main() -> None:
    experiment = Experiment("large_days", __doc__)
    rows = []
    for tasks, days in (
        {12: 1}.items() if experiment.quick else {30: 10, 50: 3, 100: 2, 300: 2, 1000: 2}.items()
    ):
        runs = [experiment.cell(measure, tasks, day, experiment.quick) for day in range(days)]
        row = [tasks, f"{sum(run['SAA']['proven'] for run in runs)} of {days}"]
        row += [spread((run[name]["seconds"] for run in runs), 3) for name in ("SAA", "policy")]
        for name in ("policy", "expected-delay"):
            row.append(spread(100 * (run[name]["cost"] / run["SAA"]["cost"] - 1) for run in runs))
        rows.append(row)
    header = ["Tasks", "SAA proven", "SAA (s)", "Policy (s)", "Policy (%)", "Expected delay (%)"]
    print_table("Times, and cost over SAA's", header, rows)


if __name__ == "__main__":
    main()
