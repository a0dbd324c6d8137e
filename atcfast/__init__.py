"""Available transfer capability of power grids, on compiled kernels."""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# Lets Python started inside a source checkout find the installed compiled modules.
__path__ = pkgutil.extend_path(__path__, __name__)

__version__ = "0.1.0"

if TYPE_CHECKING:
    from atcfast.case import Case as Case
    from atcfast.embedding import Step as Step
    from atcfast.embedding import get_include as get_include
    from atcfast.engine import Engine as Engine
    from atcfast.errors import AtcfastError as AtcfastError
    from atcfast.errors import AtcfastWarning as AtcfastWarning
    from atcfast.errors import InputError as InputError
    from atcfast.errors import MissingExtraError as MissingExtraError
    from atcfast.errors import SolverError as SolverError
    from atcfast.io import load_case as load_case
    from atcfast.io import read_contingencies as read_contingencies
    from atcfast.io import read_outage_rates as read_outage_rates
    from atcfast.io import read_scenarios as read_scenarios
    from atcfast.io import save_case as save_case
    from atcfast.network.sensitivity import Lodf as Lodf
    from atcfast.network.sensitivity import Ptdf as Ptdf
    from atcfast.network.sensitivity import lodf as lodf
    from atcfast.network.sensitivity import ptdf as ptdf
    from atcfast.powerflow.result import PowerFlow as PowerFlow
    from atcfast.powerflow.solve import power_flow as power_flow
    from atcfast.probabilistic.enumeration import enumerate_outages as enumerate_outages
    from atcfast.probabilistic.enumeration_result import EnumerationResult as EnumerationResult
    from atcfast.probabilistic.monte_carlo import MonteCarloResult as MonteCarloResult
    from atcfast.probabilistic.renewables import Solar as Solar
    from atcfast.probabilistic.renewables import Wind as Wind
    from atcfast.probabilistic.uncertainty import Uncertainty as Uncertainty
    from atcfast.probabilistic.uncertainty import load_uncertainty as load_uncertainty
    from atcfast.report.saved_samples import SavedSamples as SavedSamples
    from atcfast.report.saving import load_result as load_result
    from atcfast.report.saving import load_table as load_table
    from atcfast.switching.least_cost import switch_for_cost as switch_for_cost
    from atcfast.switching.openings import switch_for_atc as switch_for_atc
    from atcfast.switching.results import AtcSwitchingResult as AtcSwitchingResult
    from atcfast.switching.results import SwitchingResult as SwitchingResult
    from atcfast.switching.study import SwitchingStudy as SwitchingStudy
    from atcfast.transfer.areas import AreaTable as AreaTable
    from atcfast.transfer.areas import atc_between_areas as atc_between_areas
    from atcfast.transfer.comparison import Comparison as Comparison
    from atcfast.transfer.comparison import compare_models as compare_models
    from atcfast.transfer.results import AtcResult as AtcResult
    from atcfast.transfer.results import Limit as Limit
    from atcfast.transfer.scenarios import Scenario as Scenario
    from atcfast.transfer.study import Study as Study
    from atcfast.transfer.study import load_study as load_study
    from atcfast.transfer.sweep_result import Interrupted as Interrupted
    from atcfast.transfer.sweep_result import SweepResult as SweepResult

# Names load on first use, so that the command line starts without numpy or numba.
_HOMES = {
    "AtcfastError": "errors",
    "AtcfastWarning": "errors",
    "Case": "case",
    "InputError": "errors",
    "MissingExtraError": "errors",
    "SolverError": "errors",
    "load_case": "io",
    "read_contingencies": "io",
    "read_outage_rates": "io",
    "read_scenarios": "io",
    "save_case": "io",
    "Study": "transfer.study",
    "load_study": "transfer.study",
    "Scenario": "transfer.scenarios",
    "Engine": "engine",
    "power_flow": "powerflow.solve",
    "PowerFlow": "powerflow.result",
    "AtcResult": "transfer.results",
    "Limit": "transfer.results",
    "Uncertainty": "probabilistic.uncertainty",
    "load_uncertainty": "probabilistic.uncertainty",
    "Wind": "probabilistic.renewables",
    "Solar": "probabilistic.renewables",
    "MonteCarloResult": "probabilistic.monte_carlo",
    "SweepResult": "transfer.sweep_result",
    "Interrupted": "transfer.sweep_result",
    "AreaTable": "transfer.areas",
    "atc_between_areas": "transfer.areas",
    "ptdf": "network.sensitivity",
    "lodf": "network.sensitivity",
    "Ptdf": "network.sensitivity",
    "Lodf": "network.sensitivity",
    "enumerate_outages": "probabilistic.enumeration",
    "EnumerationResult": "probabilistic.enumeration_result",
    "compare_models": "transfer.comparison",
    "Comparison": "transfer.comparison",
    "Step": "embedding",
    "get_include": "embedding",
    "SwitchingStudy": "switching.study",
    "switch_for_cost": "switching.least_cost",
    "switch_for_atc": "switching.openings",
    "SwitchingResult": "switching.results",
    "AtcSwitchingResult": "switching.results",
    "load_result": "report.saving",
    "load_table": "report.saving",
    "SavedSamples": "report.saved_samples",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'atcfast' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"atcfast.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
