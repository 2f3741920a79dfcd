"""What edits do to node numbers, state histories, tags and mutations."""

import pytest

import gpuphylo as gp


def test_node_numbers_never_become_support():
    numbered = gp.parse_trees(
        "((((A:1,B:1)7[&posterior=0.4]:1,C:2)8[&posterior=0.9]:1,(D:1,E:1)9[&posterior=1.0]:2)"
        "10[&posterior=0.99]:1,F:4)11[&posterior=1.0];"
    )
    with pytest.warns(UserWarning, match="Rooting changed"):
        rooted = gp.root(numbered, outgroup="A")
    assert len(gp.bipartitions(gp.collapse(rooted, support=50))) == 2
    pruned = gp.prune(gp.parse_trees("(((A,B)6,C)7,(D,E)8)9;"), drop="C")
    assert pruned.to_newick() == "((A,B),(D,E));\n"


def test_a_new_root_cuts_a_state_history_in_two():
    trees = gp.parse_trees("((A:{0,0.2:1,0.8},B:{1,1}):{1,1},(C:{1,1},D:{1,1}):{1,1},E:{1,1});")
    histories = gp.root(trees, outgroup="A")[0].annotations["simmap"].tolist()
    assert ("0", 0.2, "1", 0.3) in histories
    assert ("1", 0.5) in histories


def test_joining_branches_with_two_tags_says_so():
    trees = gp.parse_trees("((A:1,B:1){Test}:1,(C:1,D:1){Ref}:1,E:1,F:1);")
    with pytest.warns(UserWarning, match="annotation 'tag'"):
        gp.prune(trees, drop="E,F")


def test_an_insertion_cannot_be_reversed():
    trees = gp.parse_trees('((A:1,B:1)[&mutations="ins55AT"]:1,(C:1,D:1):1,E:1);')
    with pytest.raises(gp.InputError, match="cannot be reversed"):
        gp.root(trees, outgroup="A")
