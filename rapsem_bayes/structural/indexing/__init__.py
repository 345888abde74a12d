"""The index machinery beneath stage 2, worked out once per model."""
