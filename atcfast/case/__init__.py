"""A grid, its checks, names and costs, and its scenarios."""

from atcfast.case.grid import Case as Case
