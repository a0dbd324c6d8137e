"""AC/DC cases for the tests, and the IPOPT model that answers for them."""

import numpy as np

from atcfast.case.dc_grid import Converter, DcGrid


def acdc_reference(case, **study):
    """The independent model of a loaded case; only the tables pass to it."""
    from atcfast.bench.peers.acdc import AcDcReference

    dc = case.dc
    tables = {"busdc": dc.bus, "convdc": dc.converter, "branchdc": dc.branch, "dcpol": dc.poles}
    return AcDcReference(case.to_ppc() | tables, **study)


def converter_row(dc_bus, ac_bus, **columns):
    """An idle, lossless, unlimited converter behind a reactor; keywords name other columns."""
    row = np.zeros(len(Converter))
    defaults = {"TYPE_DC": 1, "TYPE_AC": 1, "VAC_SET": 1, "REACTOR_X": 0.05, "HAS_REACTOR": 1, "BASE_KV": 345}
    defaults |= {
        "VMAX": np.inf,
        "STATUS": 1,
        "PMAX": np.inf,
        "PMIN": -np.inf,
        "QMAX": np.inf,
        "QMIN": -np.inf,
    }
    for name, value in {"DC_BUS": dc_bus, "AC_BUS": ac_bus, **defaults, **columns}.items():
        row[Converter[name]] = value
    return row


def with_converters(case, rows, **columns):
    """The case with some columns changed for the converters in these rows, counted from 1."""
    table = case.dc.converter.copy()
    for name, value in columns.items():
        table[np.subtract(rows, 1), Converter[name]] = value
    return case.replace(dc=case.dc.replace(converter=table))


def with_droop(case):
    """The three-terminal example with every converter in droop control."""
    return with_converters(case, [1, 2, 3], TYPE_DC=3, DROOP=[1e-4, 2e-4, 4e-4], DROOP_P=[55, 60, -115])


def paper_links(ac_buses, p_mw=(300, 400)):
    """The two links of Li and Zhang's Tables 1 and 2, with their limits, between four AC buses."""
    station = {"REACTOR_R": 0.0001, "REACTOR_X": 0.01, "BASE_KV": 100, "VDC_SET": 3}
    station |= {"VMAX": 1.04, "VMIN": 0.97, "MMAX": 1, "MMIN": 0.5}
    controls = [{"TYPE_DC": 2, "Q": 20}, {"P": p_mw[0], "Q": 30}, {"TYPE_DC": 2, "TYPE_AC": 2}]
    controls.append({"P": p_mw[1], "TYPE_AC": 2})
    return DcGrid(
        bus=[[k + 1, k // 2 + 1, 0, 3, 100, *((3, 2.8) if k % 2 else (3.05, 2.85)), 0] for k in range(4)],
        converter=[converter_row(k + 1, bus, **station, **controls[k]) for k, bus in enumerate(ac_buses)],
        # Their Tables 4 and 5 show the second line at a current limit of 1.5 pu.
        branch=[[1, 2, 0.05, 0, 0, 150, 0, 0, 1], [3, 4, 0.03, 0, 0, 150, 0, 0, 1]],
        poles=1,
    )
