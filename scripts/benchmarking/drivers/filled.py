"""The engine skips planes that a pulse has yet to reach. A rate must not count those as updated."""

from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from parfdtd.engine.awake_planes import AwakePlanes


def every_plane_updated() -> AbstractContextManager[Any]:
    return patch.object(AwakePlanes, "prepare", lambda planes, *_: planes.wake_all())
