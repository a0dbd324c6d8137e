"""Transfer capability under uncertainty."""
