import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_kr import Tree

PLAIN = Tree([-1, 0, 1, 1, 0], [0, 3, 1, 0.02, 400], [4, 2, 3])
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("((a:1,b:0.02):3,c:400);", "cab"),
        ("((a:1.,b:2e-2)0.95:+3,c:4E+2)root:7", "cab"),
        ("\ufeff(\r\n (a : 1,\r\n\tb:.02):3,\r\nc:400\r\n);\r\n", "cab"),
        (b"\xef\xbb\xbf((a:1,b:0.02):3,c:400);", [b"c", b"a", b"b"]),
        ("[&R] ((a[it's (x):1]:1,b:[a [b]]0.02):3[&&NHX:S=x],c:400);[end]", "cab"),
        ("(('a,(x):[1];':1,'b''s':0.02):3,\"c c\":400);", ["c c", "a,(x):[1];", "b's"]),
        ("((E_coli:1,5'end:0.02):3,c_d:400);", ["c_d", "E coli", "5'end"]),
        ("((1:1,2:0.02)100:3,100:400)100;", np.array([100, 1, 2])),
    ],
)
def test_spellings_give_the_same_tree(text, names):
    assert Tree.from_newick(text, list(names)) == PLAIN


def test_bins_are_the_leaves_or_any_named_nodes():
    text = "((a:1,b:2)ab:3,c:4);"
    assert Tree.from_newick(text).nodes.tolist() == [2, 3, 4]
    assert Tree.from_newick(text, ["ab", "c", "c"]).nodes.tolist() == [1, 4, 4]


@pytest.mark.parametrize(
    ("text", "position", "problem"),
    [
        ("", 0, "no tree"),
        ("((a:1,b:1):1;", 12, "closed"),
        ("(a:1,b:1));", 9, r"no '\('"),
        ("a:1,b:1;", 3, r"no '\('"),
        ("(a:1,b);", 6, "no length"),
        ("(a:1,b:);", 7, "must follow"),
        ("(a:1,b:nan);", 7, "must follow"),
        ("(a:1,b:1_0);", 7, "must follow"),
        ("(a:1,b:1e999);", 7, "too large"),
        ("(a:1,b:-1);", 7, "negative"),
        ("(a:1,b c:1);", 7, "quote"),
        ("(a:1,'b:1);", 5, "never closed"),
        ("(a:1,b[x:1);", 6, "comment"),
        ("(a:1,b]:1);", 6, "no opening"),
        ("(a:1)(b:1);", 5, "unexpected"),
        ("(a:1);\n(b:1);", 7, "line 2, column 1.*one tree"),
        ("trees/otus.nwk", 0, "file name"),
    ],
)
def test_broken_text_is_refused_with_its_position(text, position, problem):
    with pytest.raises(ValueError, match=rf"position {position}\b.*{problem}"):
        Tree.from_newick(text)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["b", "x"], r"names\[1\] = 'x' is not in"), (["a"], "several"), ([], "empty")],
)
def test_names_must_match_one_node(names, message):
    with pytest.raises(ValueError, match=message):
        Tree.from_newick("(a:1,a:1,b:1);", names)


def test_wrong_types_are_refused():
    with pytest.raises(TypeError, match="a path or an open file; got a list"):
        Tree.from_newick(["(a:1,b:1);"])
    with pytest.raises(TypeError, match="order of the bins"):
        Tree.from_newick("(a:1,b:1);", {"a", "b"})


def test_deep_nesting_needs_no_recursion():
    tree = Tree.from_newick("(" * 50_000 + "a" + ":1)" * 50_000 + ";", ["a"])
    assert tree.nodes[0] == tree.branch_length.sum() == 50_000


def test_the_very_name_of_an_inner_node_beats_another_spelling_of_a_tip():
    tree = Tree.from_newick("((a_b:1,c:2)'a b':3,d:4);", ["a b", "a_b"])
    assert tree.branch_length[tree.nodes].tolist() == [3, 1]


# On an inner node, a number would be a support value.
NAMES = st.text(min_size=1).filter(lambda name: name.strip("0123456789+-./eE"))


@seeded
@given(st.data(), st.lists(NAMES, min_size=2, max_size=8, unique=True))
def test_written_trees_are_read_back(data, names):
    parent = [-1] + [data.draw(st.integers(0, k)) for k in range(len(names) - 1)]
    lengths = [0.0] + [data.draw(st.floats(0, 1e100)) for _ in names[1:]]

    def write(node):
        children = ",".join(write(k) for k, up in enumerate(parent) if up == node)
        label = names[node].replace("'", "''")
        return f"{children and f'({children})'}'{label}':{lengths[node]!r}"

    tree = Tree.from_newick(write(0) + ";", names)
    assert tree.branch_length[tree.nodes].tolist() == lengths
    assert tree.parent[tree.nodes[1:]].tolist() == tree.nodes[parent[1:]].tolist()


@seeded
@pytest.mark.filterwarnings("ignore:Branch lengths read as 0")
@given(st.integers(0, 26), st.integers(0, 3), st.text("(),:;[]'\" \n1e-.a") | st.text())
def test_damaged_text_gives_a_tree_or_a_position(start, n_cut, inserted):
    text = "((a:1,'b':2e0)[x]:3,c:.4);"
    try:
        outcome = repr(
            Tree.from_newick(text[:start] + inserted + text[start + n_cut :])
        )
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("Tree(", "Invalid Newick text at position"))
