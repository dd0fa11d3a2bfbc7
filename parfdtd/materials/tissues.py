"""Gabriel's tissues at body temperature: four Cole-Cole terms and an ionic conductivity each, and their densities.

The terms are from Gabriel, Lau and Gabriel, The dielectric properties of biological tissues: III (1996), and from
Appendix C of Gabriel, Compilation of the dielectric properties of body tissues at RF and microwave frequencies (1996).
The densities are the means in the IT'IS Foundation's database of tissue properties.
"""

import math
from typing import Any

PREFIX = "gabriel."
MEASURED_BAND = (10.0, 1e11)
_SOURCE = (
    "Gabriel, Lau and Gabriel, The dielectric properties of biological tissues: III (1996), and Gabriel's Compilation"
    " (1996), with the density from the IT'IS Foundation's database"
)
_TOLERANCE = 0.005  # half the usual, since a SAR takes on the errors of both ε′ and σ
_TAU_UNITS = (1e-12, 1e-9, 1e-6, 1e-3)

# Density in kg/m³, ε∞, σ in S/m, and then each term's Δε, τ and α. The four τ are in ps, ns, µs and ms.
_TABLE = """
blood            1050  4    0.7     56  8.377 0.1    5200 132.629 0.1
bone_cancellous  1178  2.5  0.07    18 13.263 0.22    300  79.577 0.25  2e4   159.155 0.2   2e7   15.915 0
bone_cortical    1908  2.5  0.02    10 13.263 0.2     180  79.577 0.2   5e3   159.155 0.2   1e5   15.915 0
breast_fat        911  2.5  0.01     3 17.68  0.1      15  63.66  0.1   5e4   454.7   0.1   2e7   13.26  0
cartilage        1100  4    0.15    38 13.263 0.15   2500 144.686 0.15  1e5   318.31  0.1   4e7   15.915 0
cerebellum       1045  4    0.04    40  7.958 0.1     700  15.915 0.15  2e5   106.103 0.22  4.5e7  5.305 0
colon            1088  4    0.01    50  7.958 0.1    3000 159.155 0.2   1e5   159.155 0.2   4e7    1.592 0
cornea           1062  4    0.4     48  7.958 0.1    4000 159.155 0.05  1e5    15.915 0.2   4e7   15.915 0
csf              1007  4    2       65  7.958 0.1      40   1.592 0
dura             1174  4    0.5     40  7.958 0.15    200   7.958 0.1   1e4   159.155 0.2   1e6   15.915 0
fat               911  2.5  0.01     3  7.958 0.2      15  15.915 0.1   3.3e4 159.155 0.05  1e7    7.958 0.01
fat_infiltrated   911  2.5  0.035    9  7.958 0.2      35  15.915 0.1   3.3e4 159.155 0.05  1e7   15.915 0.01
grey_matter      1045  4    0.02    45  7.958 0.1     400  15.915 0.15  2e5   106.103 0.22  4.5e7  5.305 0
heart            1081  4    0.05    50  7.958 0.1    1200 159.155 0.05  4.5e5  72.343 0.22  2.5e7  4.547 0
kidney           1066  4    0.05    47  7.958 0.1    3500 198.944 0.22  2.5e5  79.577 0.22  3e7    4.547 0
lens_cortex      1076  4    0.3     42  7.958 0.1    1500  79.577 0.1   2e5   159.155 0.1   4e7   15.915 0
lens_nucleus     1076  3    0.2     32  8.842 0.1     100  10.61  0.2   1e3    15.915 0.2   5e3   15.915 0
liver            1079  4    0.02    39  8.842 0.1    6000 530.516 0.2   5e4    22.736 0.2   3e7   15.915 0.05
lung_deflated    1050  4    0.2     45  7.958 0.1    1000 159.155 0.1   5e5   159.155 0.2   1e7   15.915 0
lung_inflated     394  2.5  0.03    18  7.958 0.1     500  63.662 0.1   2.5e5 159.155 0.2   4e7    7.958 0
marrow_red       1029  2.5  0.1      9 14.469 0.2      80  15.915 0.1   1e4  1591.549 0.1   2e6   15.915 0.1
marrow_yellow     980  2.5  0.0005   3  7.958 0.2      25  15.915 0.1   5e3  1591.549 0.1   2e6   15.915 0.1
muscle           1090  4    0.2     50  7.234 0.1    7000 353.678 0.1   1.2e6 318.31  0.1   2.5e7  2.274 0
nerve            1075  4    0.006   26  7.958 0.1     500 106.103 0.15  7e4    15.915 0.2   4e7   15.915 0
sclera           1032  4    0.5     50  7.958 0.1    4000 159.155 0.1   1e5   159.155 0.2   5e6   15.915 0
skin             1109  4    0.0002  32  7.234 0      1100  32.481 0.2
skin_wet         1109  4    0.0004  39  7.958 0.1     280  79.577 0     3e4     1.592 0.16  3e4    1.592 0.2
small_intestine  1030  4    0.5     50  7.958 0.1   10000 159.155 0.1   5e5   159.155 0.2   4e7   15.915 0
spleen           1089  4    0.03    48  7.958 0.1    2500  63.662 0.15  2e5   265.258 0.25  5e7    6.366 0
stomach          1088  4    0.5     60  7.958 0.1    2000  79.577 0.1   1e5   159.155 0.2   4e7   15.915 0
tendon           1142  4    0.25    42 12.243 0.1      60   6.366 0.1   6e4   318.31  0.22  2e7    1.326 0
testis           1082  4    0.4     55  7.958 0.1    5000 159.155 0.1   1e5   159.155 0.2   4e7   15.915 0
thyroid          1050  4    0.5     55  7.958 0.1    2500 159.155 0.1   1e5   159.155 0.2   4e7   15.915 0
tongue           1090  4    0.25    50  7.958 0.1    4000 159.155 0.1   1e5   159.155 0.2   4e7   15.915 0
vitreous_humour  1005  4    1.5     65  7.234 0        30 159.155 0.1
white_matter     1041  4    0.02    32  7.958 0.1     100   7.958 0.1   4e4    53.052 0.3   3.5e7  7.958 0.02
"""
_SYNONYMS = {
    "bone": "bone_cortical",
    "cancellous_bone": "bone_cancellous",
    "cortical_bone": "bone_cortical",
    "gray_matter": "grey_matter",
    "skin_dry": "skin",
}


def rounded_band(low: float, high: float) -> tuple[float, float]:
    """Widened to 1, 2 or 5 times a power of ten, so that much the same sources give just the same tissue."""
    decades = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    marks = [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5)]
    return max(mark for mark in marks if mark <= low), min(mark for mark in marks if mark >= high)


def _keys(numbers: list[str]) -> dict[str, Any]:
    density, limit, conductivity, *rest = map(float, numbers)
    terms = zip(rest[::3], rest[1::3], rest[2::3], _TAU_UNITS, strict=False)
    return {
        "permittivity": limit,
        "conductivity": conductivity,
        "cole_cole": [{"delta": delta, "tau": tau * unit, "alpha": alpha} for delta, tau, alpha, unit in terms],
        "density": density,
        "band": MEASURED_BAND,
        "tolerance": _TOLERANCE,
        "source": _SOURCE,
    }


TISSUES = {PREFIX + name: _keys(numbers) for name, *numbers in map(str.split, _TABLE.strip().splitlines())}
TISSUES |= {PREFIX + name: TISSUES[PREFIX + same] for name, same in _SYNONYMS.items()}
