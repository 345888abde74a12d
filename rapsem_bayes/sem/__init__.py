"""The multigroup SEM on semopy: one group per arm of the trial."""
