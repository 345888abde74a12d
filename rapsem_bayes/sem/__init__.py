"""The multigroup SEM: one group per arm of the trial."""
