"""What `make validate` rests on. Its runs are too long for the tests."""

import json
import re

import pytest
from harness import ROOT

from validation import commands
from validation.rows import ROWS
from validation.tables import verdict

NAMES = sorted(path.stem for path in commands.CONFIGS.glob("*.yaml"))


@pytest.mark.parametrize("name", NAMES)
def test_every_config_has_a_seed_and_a_recorded_critical_point(name):
    assert commands.settings(name).seed is not None
    if name not in ("step_error", "voter", "dp_avalanches", "sandpile_2d"):
        assert commands.recorded_critical_point(name)[2] > 0


def test_borrowed_critical_points_are_those_of_their_source():
    for name in NAMES:
        text = (commands.CONFIGS / f"{name}.yaml").read_text("utf-8")
        for source in re.findall(r", from (\w+)\.yaml", text):
            found, expected = map(commands.recorded_critical_point, (name, source))
            assert found == expected, name


def test_the_manual_has_the_lines_of_every_row():
    lines = json.loads((ROOT / "validation/lines.json").read_text("utf-8"))
    page = (ROOT / "docs/validation.md").read_text("utf-8")
    assert list(lines) == list(ROWS)
    assert all(" | ".join(line) in page for row in lines.values() for line in row)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        ((0.46, 0.01), "agrees"),
        ((0.46, 0.0101), "agrees; the error misses the aim of 0.01"),
        ((0.52, 0.04), "**undecided**: the error misses the aim of 0.01"),
        ((0.48, 0.01), "**differs by 3.0σ**"),
    ],
)
def test_a_wide_error_does_not_pass_for_agreement(found, expected):
    assert verdict(found, (0.45, 0), aim=0.01) == expected
