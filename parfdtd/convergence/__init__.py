"""A model's error, estimated from runs on three cell sizes."""
