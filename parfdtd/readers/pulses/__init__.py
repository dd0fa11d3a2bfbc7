"""Measured pulses, from dotTHz files and spectrometers' text exports."""
