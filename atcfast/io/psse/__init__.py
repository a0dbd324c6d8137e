"""Reads PSS/E RAW files of versions 32 to 35."""
