"""The errors that users meet."""


class InputError(ValueError):
    """A model, file or argument that cannot be used. The command exits with code 2."""


class RunError(RuntimeError):
    """A run that started and failed. The command exits with code 1."""


class Paused(Exception):
    """A run that stopped with a checkpoint, and can be resumed. The command exits with code 75."""
