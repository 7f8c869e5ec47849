"""Options whose values are lists."""

import pytest

from postodds.cli.lists import split_entries


@pytest.mark.parametrize(
    "entries",
    [["a", "b[1,2]"], ["f(a,g(b))", "c"], ["C(x,Sum)[S.a]", "x[(0,1]]", "y"], ["a(", "b"]],
)
def test_commas_inside_brackets_are_kept(entries):
    assert split_entries([",".join(entries)]) == entries
