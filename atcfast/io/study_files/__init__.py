"""Readers of subsystem, monitor and contingency files. Each gives a study's keys as plain data."""
