"""Results as text, JSON, plots and files."""
