"""Many scenarios: blocks, executors, checkpoints and statistics."""
