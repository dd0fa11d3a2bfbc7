"""The signals that ask a run to pause."""

import signal

PAUSING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

received: set[int] = set()


def listen_early() -> None:
    """Keep a scheduler's warning that comes during start-up, which would otherwise end the process."""
    signal.signal(signal.SIGUSR1, lambda number, _: received.add(number))
