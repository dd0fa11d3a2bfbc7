"""The base of all waveforms, and measured pulses: reading them, and making a smooth function of their samples."""
