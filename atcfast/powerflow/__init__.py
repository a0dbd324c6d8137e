"""Power flows: the state of a grid under each model."""
