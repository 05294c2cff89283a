"""Schedules that need no training."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from pdlightning import Array, note_unproven
from pdlightning_vsp.instance import Instance, Scenario
from pdlightning_vsp.oracles import SearchOracle
from pdlightning_vsp.search import search

FIRST_SAA_NODES = 1000


def solve_saa(
    instance: Instance, scenarios: Sequence[Scenario], probabilities: Array, seconds: float
) -> Array:
    """The schedule of least mean cost, or the best found in about `seconds`."""
    theta = np.zeros((1, instance.dimension))
    if len(scenarios) == 1:
        return SearchOracle().solve(instance, scenarios[0], theta)[0]
    # Compiled code has no clock, so each try's speed sets the next one's number of nodes.
    search(instance, scenarios, probabilities, theta[:0], 1)  # compiles, off the clock
    deadline, nodes = perf_counter() + seconds, FIRST_SAA_NODES
    while True:
        start = perf_counter()
        decisions, proven = search(instance, scenarios, probabilities, theta, nodes)
        if proven[0]:
            return decisions[0]
        affordable = (deadline - perf_counter()) / (perf_counter() - start)
        if affordable < 1.2:
            note_unproven()
            return decisions[0]
        nodes = int(nodes * min(affordable, 30))


def forecast_saa(instance: Instance, seconds: float) -> Array:
    """SAA on the draws or past days that the features summarise."""
    scenarios = instance.forecast.scenarios(instance)
    return solve_saa(instance, scenarios, np.full(len(scenarios), 1 / len(scenarios)), seconds)


def expected_delay_matching(instance: Instance) -> Array:
    """The matching that prices each link with the mean delay that it passes on in one step."""
    scenarios = instance.forecast.scenarios(instance)
    passed = sum((intrinsic[instance.tails] - slack).clip(0) for intrinsic, slack in scenarios)
    theta = np.zeros((1, instance.dimension))
    theta[0, : instance.tasks] = -instance.vehicle_cost
    theta[0, instance.tasks : -instance.tasks] = -instance.delay_cost * passed / len(scenarios)
    return SearchOracle().maximize(instance, theta)[0]


def first_in_first_out(instance: Instance) -> Array:
    """Each task in turn takes the vehicle that has been free longest, or else a new one."""
    taken, chosen = np.zeros(instance.tasks, bool), []
    for task in range(instance.tasks):
        links = np.flatnonzero(instance.heads == task)
        if len(links := links[~taken[instance.tails[links]]]):
            chosen.append(links[instance.end[instance.tails[links]].argmin()])
            taken[instance.tails[chosen[-1]]] = True
    return instance.decision(np.array(chosen, dtype=int))
