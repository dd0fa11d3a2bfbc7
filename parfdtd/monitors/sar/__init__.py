"""The specific absorption rate (SAR) at points, from the field within each material up to its surface."""
