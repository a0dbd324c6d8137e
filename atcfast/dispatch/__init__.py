"""The least-cost dispatch that switching and enumeration share."""
