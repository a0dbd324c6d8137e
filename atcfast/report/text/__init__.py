"""Results as short text for people."""
