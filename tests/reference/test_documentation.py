from pathlib import Path

import pytest


def test_the_example_gives_the_numbers_that_it_states():
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["echo"][-1] == pytest.approx(-1 / 3, abs=1e-4)
