"""lightsim2grid's batched power flows and outage factors, in the case's own row order."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_matpower

from .grid import PD, QD, SHIFT, TAP, VA, VM, Array

ALGORITHMS = {"ac": ("NRSing_KLU", "NR_KLU", "FDPF_XB_KLU"), "dc": ("DC_KLU",)}


class Lightsim:
    def __init__(self, ppc: Mapping[str, Any]) -> None:
        self._bus, self._base_mva, branch = ppc["bus"], ppc["baseMVA"], ppc["branch"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its remarks on the conversion; the answers are compared anyway
            self._model = init_from_matpower({key: ppc[key] for key in ("baseMVA", "bus", "gen", "branch")})
        self._start = self._bus[:, VM] * np.exp(1j * np.radians(self._bus[:, VA]))
        is_transformer = (branch[:, TAP] != 0) | (branch[:, SHIFT] != 0)
        self.position = np.argsort(np.argsort(is_transformer, kind="stable"))  # it lists the lines first

    def sweep(self, algorithm: str, load_mw: Array) -> Sweep:
        """A batch on one thread, ready to run, in which each scenario starts from the solved case."""
        self._model.change_algorithm(getattr(AlgorithmType, algorithm))  # prepares the decoupled method
        computer = InjectionSweepCPP(self._model)
        computer.change_algorithm(getattr(AlgorithmType, algorithm))
        buses = np.array([load.bus_id for load in self._model.get_loads()])
        p, base = np.ascontiguousarray(load_mw[:, buses]), self._bus[buses]
        computer.modify_load_p(p)
        computer.modify_load_q(
            base[:, QD] * np.divide(p, base[:, PD], out=np.ones_like(p), where=base[:, PD] != 0)
        )
        tolerance = 1e-8 * self._base_mva  # it takes MVA
        return Sweep(
            computer, self._model.ac_pf(self._start, 30, tolerance), tolerance, algorithm == "DC_KLU"
        )

    def outage_pass(self, outages: Iterable[int]) -> Callable[[], Array]:
        """A Newton flow for each branch's outage, from the solved case, which gives their voltages."""
        self._model.change_algorithm(AlgorithmType.NR_KLU)
        tolerance = 1e-8 * self._base_mva
        start = self._model.ac_pf(self._start, 30, tolerance)
        computer, positions = ContingencyAnalysisCPP(self._model), self.position[list(outages)]
        computer.change_algorithm(AlgorithmType.NR_KLU)
        for position in positions.tolist():
            computer.add_n1(position)

        def run() -> Array:
            computer.compute(start, 30, tolerance)
            return computer.get_voltages()[np.argsort(np.argsort(positions)), : len(self._bus)]

        return run

    def solve_dc(self) -> Array:
        """The DC flows in MW. `lodf` needs this first."""
        self._model.change_algorithm(AlgorithmType.DC_KLU)
        self._model.dc_pf(self._start, 1, 1e-8)
        return np.r_[self._model.get_line_res1_full()[0], self._model.get_trafo_res1_full()[0]][self.position]

    def lodf(self) -> Array:
        """Index it through `position`."""
        return self._model.get_lodf()


class Sweep:
    def __init__(self, computer: InjectionSweepCPP, start: Array, tolerance: float, is_dc: bool) -> None:
        self._computer, self._start, self._tolerance, self._is_dc = computer, start, tolerance, is_dc

    def run(self) -> Array:
        """Scenarios x branches x (P from, Q from, P to, Q to); for DC, P from alone."""
        self._computer.compute(self._start, 50, self._tolerance)
        if self._is_dc:
            return self._computer.compute_power_flows()[..., None]
        return self._computer.compute_branch_results()
