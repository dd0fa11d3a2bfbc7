"""Sources' functions of time: formulas, and measured pulses."""
