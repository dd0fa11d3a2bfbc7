"""The signals that ask a run to pause."""

import signal

received: set[int] = set()


def pausing() -> list[signal.Signals]:
    """Under `nohup` a lost terminal is ignored, and the run goes on."""
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, *hangup]


def listen_early() -> None:
    """Keep a scheduler's warning that comes during start-up, which would otherwise end the process."""
    signal.signal(signal.SIGUSR1, lambda number, _: received.add(number))
