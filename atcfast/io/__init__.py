"""Readers and writers of grids, tables and settings."""
