"""The six field components, where they lie on the Yee cell, and the cyclic order of the axes.

An axis is 0, 1 or 2, for x, y or z.
"""

from enum import IntEnum


def other_axes(axis: int) -> tuple[int, int]:
    """The two that follow it in cyclic order, so that the three are right-handed."""
    return (axis + 1) % 3, (axis + 2) % 3


def third_axis(first: int, second: int) -> int:
    """The one that is neither of two different axes."""
    if first == second:
        raise ValueError(f"the two axes must differ, and both are {first}")
    return 3 - first - second


def handedness(first: int, second: int) -> int:
    """1 if the cross product of two different axes points along the third, and -1 if it points against it."""
    return 1 if third_axis(first, second) == other_axes(second)[0] else -1


class Half(IntEnum):
    """One of the two fields, and the half of a time step that updates it. E goes first."""

    E = 0
    H = 1

    @property
    def other(self) -> "Half":
        return Half(1 - self)


class Component(IntEnum):
    """A component of E or H. It indexes arrays as an integer does, and `name` is what the user calls it."""

    Ex = 0
    Ey = 1
    Ez = 2
    Hx = 3
    Hy = 4
    Hz = 5

    @classmethod
    def of(cls, half: int, axis: int) -> "Component":
        if not 0 <= axis < 3:
            raise ValueError(f"an axis is 0, 1 or 2, not {axis}")
        return cls(3 * half + axis)

    @classmethod
    def electric(cls, axis: int) -> "Component":
        return cls.of(Half.E, axis)

    @classmethod
    def magnetic(cls, axis: int) -> "Component":
        return cls.of(Half.H, axis)

    @property
    def axis(self) -> int:
        """The one along which it points."""
        return self % 3

    @property
    def half(self) -> Half:
        return Half.E if self.is_electric else Half.H

    @property
    def is_electric(self) -> bool:
        return self < Component.Hx

    @property
    def is_magnetic(self) -> bool:
        return not self.is_electric

    def is_staggered(self, axis: int) -> bool:
        """Whether its value of index n lies half a cell above node n along this axis, and not on the node.

        E lies at the middle of the cell's edges, so it is staggered along its own axis. H lies at the middle of the
        faces, so it is staggered along the other two.
        """
        return (axis == self.axis) == self.is_electric

    @property
    def position(self) -> tuple[float, float, float]:
        """Where it lies on the Yee cell, in cells from the lowest corner along x, y and z."""
        x, y, z = (0.5 if self.is_staggered(axis) else 0.0 for axis in range(3))
        return x, y, z

    def partner(self, normal: int) -> "Component":
        """The component of the other field that the curl couples to this one, by a difference along `normal`.

        On a face with that normal both are tangential, and their product carries power through it.
        """
        return Component.of(self.half.other, third_axis(self.axis, normal))
