"""Stepping an engine from a simulator."""

from atcfast.embedding.stepper import Step as Step  # released pickles look for it here
