"""Scenarios, outage rates and contingencies from CSV, Parquet and xlsx tables."""
