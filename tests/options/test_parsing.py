"""Counts as people type them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lintdask.options.parsing import whole_number

from ..helpers import refused


@pytest.mark.parametrize(
    "text", ["1e6", "1E+6", "1_000_000", "1,000,000", "1 000 000", "1M", "1000k", "0.1e7"]
)
def test_counts_as_people_type_them(text):
    assert whole_number("n", text) == 10**6


@pytest.mark.parametrize("text", ["1,000", "1.000", "1,5", "ten", "", "1e-3", "inf", "1e999999999"])
def test_counts_that_are_not_guessed(text):
    with refused("n is"):
        whole_number("n", text)


@given(st.integers(0, 2**53))
def test_typed_counts_are_exact(n):
    assert whole_number("n", str(n)) == whole_number("n", f"{n:_}") == n
