"""The Yee update in plain NumPy and double precision, on whole arrays indexed (x, y, z)."""

import numpy as np


class Medium:
    """The cells of one field that follow one law: a list of (share, loss, first-order, second-order) branches."""

    def __init__(self, branches, cells):
        self.branches, self.cells = branches, cells
        self.parts = np.zeros((len(branches), cells.sum()))
        self.levels = [np.zeros((len(first), cells.sum())) for _, _, first, _ in branches]
        self.swings = [np.zeros((len(second), 2, cells.sum())) for _, _, _, second in branches]

    def relax(self, field):
        added = field[self.cells] - self.parts.sum(axis=0)
        for branch, part, levels, swings in zip(self.branches, self.parts, self.levels, self.swings, strict=True):
            share, loss, first, second = branch
            part += share * added
            drop = loss * part
            for (rate, weight), level in zip(first, levels, strict=True):
                change = part - rate * level
                level += change
                drop += weight * change
            for (spring, drag, weight, lagging), (level, before) in zip(second, swings, strict=True):
                change = (1 - drag) * before + part - spring * level
                drop += weight * change + lagging * before
                level += change
                before[:] = change
            part -= drop
        field[self.cells] = self.parts.sum(axis=0)


def _difference(field, axis, half, wraps):
    """Backward for the update of E and forward for that of H. Beyond a face that does not wrap, fields are zero."""
    if wraps:
        padded = np.concatenate([field.take([-1], axis), field, field.take([0], axis)], axis)
    else:
        padded = np.pad(field, [(int(other == axis),) * 2 for other in range(3)])
    return np.diff(padded, axis=axis).take(np.arange(field.shape[axis]) + half, axis)


def simulate(scene):
    """Each field after each step, as (step, x, y, z)."""
    fields = {f: scene.initial[f].copy() for f in scene.fields}
    media = {f: [Medium(law, scene.law_of[f] == n) for n, law in enumerate(scene.laws)] for f in scene.fields}
    media = {f: [medium for medium in media[f] if medium.cells.any()] for f in media}
    psi = np.zeros((6, 3, *scene.shape))
    history = {f: [] for f in scene.fields}
    for values in scene.table:
        for f in sorted(scene.fields):
            half, curl = f // 3, np.zeros(scene.shape)
            for turn, sign in (1, 1), (2, -1):
                axis, source = (f + turn) % 3, (f - turn) % 3 + 3 * (1 - half)
                if axis < scene.dimensions and source in fields:
                    along = [-1 if other == axis else 1 for other in range(3)]
                    inverse, decay, gain = (line.reshape(along) for line in scene.profiles[axis][half])
                    difference = _difference(fields[source], axis, half, axis in scene.wraps)
                    psi[f, axis] = decay * psi[f, axis] + gain * difference
                    curl += (-sign if half else sign) * inverse * (difference + psi[f, axis])
            for field, cells, columns, weights in scene.injections:
                if field == f:
                    weighed = weights * values[columns[:, None] + np.arange(weights.shape[1])]
                    np.add.at(curl, tuple(cells.T), weighed.sum(axis=1))
            for medium in media[f]:
                medium.relax(fields[f])
            fields[f] += scene.gains[f] * curl
            history[f].append(fields[f].copy())
    return {f: np.array(frames) for f, frames in history.items()}
