"""What `scripts/validate` runs."""
