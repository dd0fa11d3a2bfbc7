"""Many runs of one model, into one result."""
