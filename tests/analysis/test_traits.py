"""Summary trees keep the traits of their samples."""

import numpy as np
import pytest

import gpuphylo as gp


def summed_up(*annotations):
    """The annotations of the tip A in the summary of trees that give it these."""
    trees = gp.parse_trees(f"((A[&{text}]:1,B:1):1,C:2);" for text in annotations)
    tree = gp.parse_trees(gp.consensus(trees, method="hipstr").to_nexus())[0]
    found = {key: values[0] for key, values in tree.annotations.items()}
    return {
        key: value for key, value in found.items() if key not in ("height", "length", "posterior")
    }


@pytest.mark.parametrize(
    "states",
    [("007", "012"), ("1.50", "x"), ("1e3", "NA", "y"), ("NA", "SA"), ("a;b [c]", 'say "x"')],
)
def test_text_traits_stay_as_written(states):
    typed = [f"'{state}'" if " " in state else state for state in states]
    assert summed_up(*(f"s={state}" for state in typed))["s.set"] == tuple(sorted(states))


def test_na_is_a_missing_number():
    assert summed_up("r=1", "r=NA", "r=3", "r=?")["r"] == 2
    assert np.isnan(gp.parse_trees("(A[&r=1],B[&r=NA]);")[0].annotations["r"][1])


def test_lists_are_neither_dropped_in_silence_nor_overwritten():
    found = summed_up("p={a,b}", "p={a,c}")
    assert (found["p1"], found["p2.set"]) == ("a", ("b", "c"))
    with pytest.warns(gp.InputWarning, match="written 'x1_'"):
        assert summed_up(*["x={1,2},x1=9"] * 2) == {"x1": 9, "x1_": 1, "x2": 2}
    with pytest.warns(gp.InputWarning, match="written 'r_median_'"):
        assert summed_up("r=1,r_median=7", "r=3,r_median=7")["r_median"] == 2
    with pytest.warns(gp.InputWarning, match="'jumps' was left out"):
        assert summed_up(*["jumps={{1,a},{2,b}}"] * 2) == {}
