"""Least-cost DC dispatch by trying every topology, each as a plain LP in angles on SciPy."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


def pieces(ppc, opened=()):
    """The number of islands with these branch rows, counted from 1, open."""
    incidence = _incidence(ppc, _closed(ppc, opened))
    return connected_components(abs(incidence.T) @ abs(incidence), directed=False)[0]


def topologies(ppc, max_open, candidates=None):
    """Every set of up to max_open rows that splits nothing."""
    rows = candidates or (np.flatnonzero(ppc["branch"][:, 10]) + 1).tolist()
    sets = (opened for count in range(max_open + 1) for opened in itertools.combinations(rows, count))
    whole = pieces(ppc)
    return [opened for opened in sets if pieces(ppc, opened) == whole]


def least_cost(ppc, opened=(), angle_limit_deg=90):
    """inf if infeasible. Costs must be linear or piecewise linear."""
    bus, on = ppc["bus"], ppc["gen"][:, 7] > 0
    gen, gencost, branch = ppc["gen"][on], ppc["gencost"][on], _closed(ppc, opened)
    n, g = len(bus), len(gen)
    incidence = _incidence(ppc, branch)
    b = ppc["baseMVA"] / (branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]))
    offset = -b * np.radians(branch[:, 9])
    across = np.c_[incidence, np.zeros((len(branch), 2 * g))]
    flow = b[:, None] * across
    balance = incidence.T @ flow
    balance[:, n : n + g] -= bus[:, [0]] == gen[:, 0]
    rated = branch[:, 5] > 0
    rows = [*flow[rated], *-flow[rated], *across, *-across]
    bounds = [*(branch[:, 5] - offset)[rated], *(branch[:, 5] + offset)[rated]]
    bounds += [*np.radians(branch[:, 12]), *-np.radians(branch[:, 11])]
    for unit, cost in enumerate(gencost):
        for slope, intercept in _lines(cost):
            rows.append(np.zeros(n + 2 * g))
            rows[-1][[n + unit, n + g + unit]] = slope, -1
            bounds.append(-intercept)
    limit = np.radians(angle_limit_deg)
    ranges = [(0, 0) if kind == 3 else (-limit, limit) for kind in bus[:, 1]]
    ranges += [*gen[:, [9, 8]], *[(None, None)] * g]
    load = bus[:, 2] + bus[:, 4] + incidence.T @ offset
    answer = linprog(np.r_[np.zeros(n + g), np.ones(g)], rows, bounds, balance, -load, ranges)
    return answer.fun if answer.success else np.inf


def _closed(ppc, opened):
    branch = np.delete(ppc["branch"], [row - 1 for row in opened], axis=0)
    return branch[branch[:, 10] > 0]


def _incidence(ppc, branch):
    numbers = ppc["bus"][:, 0]
    return 1.0 * (branch[:, [0]] == numbers) - (branch[:, [1]] == numbers)


def _lines(cost):
    if cost[0] == 2:
        *higher, slope, intercept = cost[4 : 4 + int(cost[3])]
        assert not any(higher)
        return [(slope, intercept)]
    p, f = cost[4 : 4 + 2 * int(cost[3])].reshape(-1, 2).T
    slopes = np.diff(f) / np.diff(p)
    return zip(slopes, f[:-1] - slopes * p[:-1], strict=True)
