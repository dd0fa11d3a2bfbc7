import logging

import pytest

from parfdtd.cli.messages import show_messages
from parfdtd.cli.progress import Bar, Lines, duration


def test_a_batch_log_gets_a_few_plain_lines_with_rate_and_time_left(capsys):
    progress = Lines(clock=iter(range(3601)).__next__)
    for second in range(3601):
        progress(10 * second, 36_000, 2_000_000)
    lines = capsys.readouterr().err.splitlines()
    assert lines[1] == "  0%  step 50 of 36,000, 20.0 Mcell/s, 59 min 55 s left"
    assert lines[-1].startswith("100%")
    assert 60 < len(lines) < 80


def test_messages_pass_a_bar_unchanged(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with show_messages(True):
        bar = Bar(100)
        bar(5, 10, 1)
        logging.getLogger("parfdtd").warning("[bold]lens[/grid] :smile: is coarse")
        bar.close()
    shown = capsys.readouterr().err
    assert "warning: [bold]lens[/grid] :smile: is coarse" in shown
    assert "step 5 of 10" in shown


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.24, "0.2 s"), (42, "42 s"), (59.7, "1 min 00 s"), (7500, "2 h 05 min")]
)
def test_durations(seconds, text):
    assert duration(seconds) == text
