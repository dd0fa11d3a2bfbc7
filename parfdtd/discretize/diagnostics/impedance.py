"""Says which objects take a surface impedance, and warns where that does not serve what the model asks for."""

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.model import Model

_MOST_NOTED = 5  # objects


def note_impedances(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    owners: dict[tuple[str, ...], list[int]] = {}
    for owner, lost in sorted(impedances.names.items()):
        owners.setdefault(tuple(lost), []).append(owner)
    for names, own in owners.items():
        places = ", ".join(label("objects", owner, model.objects[owner].name) for owner in own[:_MOST_NOTED])
        places += f" and {len(own) - _MOST_NOTED:,} more" if len(own) > _MOST_NOTED else ""
        materials = " and ".join(map(repr, names))
        diagnostics.notes.append(
            f"a surface impedance stands for {materials} in {places}, with no field within or through"
        )
