"""released.txt only ever gains lines: a program written against any of them must go on working."""

from pathlib import Path

from tests.surface.inventory import surface

RELEASED = set(Path(__file__).with_name("released.txt").read_text().splitlines())


def test_nothing_that_was_released_is_gone():
    assert sorted(RELEASED - surface()) == []


def test_nothing_is_added_by_accident():
    assert sorted(surface() - RELEASED) == [], "if it is meant for good, add it to released.txt"
