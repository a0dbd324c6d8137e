"""A bus's loads, some of which depend on its voltage, as its PD, QD and row of `Case.load_model`."""

from __future__ import annotations

from dataclasses import dataclass

_CANCELLING = 1e-6


@dataclass
class DependentLoad:
    """What a bus's constant-current and constant-admittance loads take at 1 pu, in MVA."""

    current: complex = 0j
    admittance: complex = 0j

    def shares(self, whole: complex) -> list[float]:
        """In the order of LoadModel, of the bus's whole load at 1 pu; 0 where its parts cancel."""
        return [
            part / total if abs(total) > _CANCELLING * abs(part) else 0.0
            for load in (self.current, self.admittance)
            for part, total in ((load.real, whole.real), (load.imag, whole.imag))
        ]

    def left_over(self, whole: complex, voltage: float) -> complex:
        """What the shares miss at this voltage."""
        current_p, current_q, admittance_p, admittance_q = self.shares(whole)
        current = self.current - complex(current_p * whole.real, current_q * whole.imag)
        admittance = self.admittance - complex(admittance_p * whole.real, admittance_q * whole.imag)
        return current * (voltage - 1) + admittance * (voltage**2 - 1)
