"""Readers and writers of grids and tables."""

from atcfast.io.loading import load_case, save_case

__all__ = ["load_case", "save_case"]
