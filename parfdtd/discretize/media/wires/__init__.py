"""Thin wires, as currents and charges that are linked to the grid's edges. `circuit` says how."""
