"""Stochastic vehicle scheduling: chain tasks into vehicles so that delays spread little."""

from pdlightning_vsp.instance import Forecast, Instance, Scenario
from pdlightning_vsp.problem import VehicleScheduling

__all__ = ["Forecast", "Instance", "Scenario", "VehicleScheduling"]
