"""From materials to update coefficients: subpixel averaging, ADE terms, conformal conductors, thin models."""
