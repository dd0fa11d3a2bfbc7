from collections.abc import Iterable

__version__ = "0.3.0"


def mixing_warnings(writers: Iterable[str]) -> list[str]:
    """For a result of which those versions computed parts."""
    others = " and ".join(sorted(set(writers) - {__version__}))
    text = (
        f"this result continues one begun by parfdtd {others}, and lacks in that part any correction made in"
        f" {__version__}; for numbers from one version, run it again with --overwrite"
    )
    return [text] if others else []
