"""The near-to-far-field (NTFF) transform, in frequency and in time."""
