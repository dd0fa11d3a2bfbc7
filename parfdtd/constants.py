"""Physical constants (SI, CODATA 2022) and the names of axes and fields."""

C0 = 299_792_458.0
MU0 = 1.25663706127e-6
EPS0 = 1 / (MU0 * C0**2)
ETA0 = MU0 * C0

AXES = ("x", "y", "z")
# Below the model, a field is its index here: divmod(field, 3) gives its half-step (0 for E, 1 for H) and its axis.
FIELDS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
