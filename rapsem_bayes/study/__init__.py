"""The comparison harness: data generation, the runner, performance measures."""
