"""Unfinished runs and mass indexes are trusted while ALGORITHM stays, so the bytes must stay."""

import pytest

from lintdask.runtime.versions import ALGORITHM

from ..pinned import CASES, PROBES, pins, probed

PINS = pins()


def test_every_case_is_pinned_for_this_algorithm():
    assert ALGORITHM == 1
    assert PINS["cases"].keys() == CASES.keys()
    assert PINS["probes"].keys() == PROBES.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_bytes_are_those_of_the_release(name):
    case = CASES[name]
    changed = sorted(each for each in case.rests_on if probed(each) != PINS["probes"][each])
    if changed:
        pytest.skip(
            f"cannot compare: {' and '.join(changed)} gave other numbers when it was pinned"
        )
    assert case.make() == PINS["cases"][name]
