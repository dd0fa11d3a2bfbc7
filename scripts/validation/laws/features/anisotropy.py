"""Objects of anisotropic materials, whose axes are any of the isotropic ones."""

from validation.laws.drawing import Draft, feature
from validation.laws.features.objects import TEXTURED, laminate, turned_box, wavy_laminate
from validation.laws.scene import Keys

_EXEMPT = {"half": "the image of a turned material is another one", "fem": "FEM refuses anisotropic materials"}


def anisotropic_material(draft: Draft) -> str:
    """With two or three axes that differ. They lie along the grid's, or are turned about one of those or about any."""
    parts = [draft.material() for _ in range(draft.pick([2, 3]))]
    keys: Keys = {"principal": draft.rng.permutation([*parts, parts[0]][:3]).tolist()}
    if draft.chance(0.85):
        keys["rotate"] = [{"about": draft.vector(), "angle": draft.number(-90, 90)}]
    name = f"crystal_{len(draft.keys['materials'])}"
    draft.keys["materials"][name] = keys
    return name


@feature("objects", **_EXEMPT)
def crystal(draft: Draft) -> Keys:
    box = draft.box(least=2)
    return {"shape": "box", "min": box[0], "max": box[1], "material": anisotropic_material(draft)}


@feature("objects", (2, 3), **_EXEMPT)
def turned_crystal(draft: Draft) -> Keys:
    return turned_box(draft) | {"material": anisotropic_material(draft)}


@feature("objects", (2, 3), **_EXEMPT)
def round_crystal(draft: Draft) -> Keys:
    box = draft.box(least=4, flat=False)
    size = {"center": box.mean(axis=0), "radius": min(box[1] - box[0]) / 2}
    return {"shape": "sphere" if draft.dimensions == 3 else "cylinder", **size, "material": anisotropic_material(draft)}


@feature("objects", **_EXEMPT)
def angled_plies(draft: Draft) -> Keys:
    """Wavy ones too, for the laws that hold for a texture."""
    is_wavy = draft.dimensions > 1 and draft.law not in TEXTURED and draft.chance(0.5)
    keys, material = (wavy_laminate if is_wavy else laminate)(draft), anisotropic_material(draft)
    plies = [ply | {"material": material, "angle": draft.pick([0, 45, draft.number(-90, 90)])} for ply in keys["plies"]]
    return keys | {"plies": plies}
