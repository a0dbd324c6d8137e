"""Readers and writers of grids and tables."""

from atcfast.io.loading import load_case, save_case
from atcfast.io.tables.contingencies import read_contingencies
from atcfast.io.tables.outage_rates import OutageRates, read_outage_rates
from atcfast.io.tables.scenarios import ScenarioTable, read_scenarios

__all__ = [
    "OutageRates",
    "ScenarioTable",
    "load_case",
    "read_contingencies",
    "read_outage_rates",
    "read_scenarios",
    "save_case",
]
