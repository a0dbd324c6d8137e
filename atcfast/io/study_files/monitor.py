"""PSS/E's .mon files."""

from __future__ import annotations

from typing import Any

from atcfast.io.study_files.statements import Statements


def read_monitor(file: Statements) -> dict[str, Any]:
    monitor: list[dict[str, Any]] = []
    flowgates: dict[str, dict[str, Any]] = {}
    for _ in file.of_file():
        file.expect("MONITOR")
        match file.expect("BRANCHES", "LINES", "TIES", "INTERFACE", "VOLTAGE"):
            case "INTERFACE":
                name = file.name("the interface's name")
                if name in flowgates:
                    raise file.error(f"an earlier interface is also named {name!r}")
                flowgates[name] = _interface(file, name)
            case "VOLTAGE":
                monitor.append(_voltage(file))
            case "TIES":
                file.expect("FROM")
                monitor.append({"ties_from": file.scope()})
                _low_voltage_flag(file)
            case _ if file.take("IN"):
                monitor.append({"branches_in": file.scope()})
                _low_voltage_flag(file)
            case _:
                monitor.append({"branches": _listed(file, "the list of branches")})
    return {"monitor": monitor, "flowgates": list(flowgates.values())}


def _low_voltage_flag(file: Statements) -> None:
    if file.take("3WLOWVOLTAGE"):
        file.warn("3WLOWVOLTAGE changes nothing: every winding of a monitored transformer is watched")


def _listed(file: Statements, what: str) -> list[str]:
    branches = []
    for _ in file.of_block(what):
        start, end = file.integer("a bus number, or END"), file.integer("a second bus number")
        circuit = file.circuit() if file.sees("CKT", "CIRCUIT") or not file.has_more else file.name("an id")
        branches.append(file.refer("branch", f"{start}-{end}/{circuit}"))
    return branches


def _interface(file: Statements, name: str) -> dict[str, Any]:
    start, rating = file.line, file.number("a rating in MW") if file.take("RATING") else 0.0
    file.take("MW")
    branches = _listed(file, f"interface {name!r}")
    if not branches or len(set(branches)) < len(branches):
        raise file.error(f"interface {name!r} lists {'a branch twice' if branches else 'no branch'}", start)
    return {"name": name, "branches": branches, "limit_mw": rating or None}


def _voltage(file: Statements) -> dict[str, Any]:
    is_range, buses = file.expect("RANGE", "DEVIATION") == "RANGE", file.scope()
    values = [file.number("a voltage in pu")]
    values += [file.number("a voltage in pu")] if file.has_more else []
    if is_range and (values[0] >= 2 or sorted(set(values)) != values):
        raise file.error("a range is in pu, with its low end first")
    if not is_range and not 0 < min(values) <= max(values) <= 1:
        raise file.error("a deviation is in pu, above 0 and at most 1")
    return {"buses": buses, "voltage_range" if is_range else "voltage_deviation": values}
