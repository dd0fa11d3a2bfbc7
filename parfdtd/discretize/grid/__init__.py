"""The Yee grid: its nodes, time step, numerical dispersion and CPML, and how objects are fitted to it."""
