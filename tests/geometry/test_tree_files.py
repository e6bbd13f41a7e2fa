"""Trees as programs write them and people save them."""

import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_kr import KRKMeans, Tree, kr_distance, pairwise_kr_distances
from sklearn_kr._geometry.tree import newick, text

NEWICK = "((cat:1,'sea lion':1):2,\ncrème:3);\n"
BEAST = """#NEXUS

Begin taxa;
\tDimensions ntax=3;
\t\tTaxlabels
\t\t\tcat
\t\t\tcrème
\t\t\t'sea lion'
\t\t\t;
End;
Begin trees;
\tTranslate
\t\t   1 cat,
\t\t   2 crème,
\t\t   3 'sea lion'
;
tree TREE1 [&lnP=-3.5,joint=-3.5] = [&R] ((1[&h_95%_HPD={0.0,1.4E-14}]:[&rate=1]1.0,\
3[&state="a;b"]:1.0)[&posterior=1.0]:2.0,2:3.0)[&height=3.0]:0.0;
End;
"""
MRBAYES = """#NEXUS
[ID: 9409050143]
[Param: tree; it's all]
begin trees;
   translate
       1 crème,
       2 sea_lion,
       3 cat;
   tree con_50_majrule = [&U] (1[&prob=1.0e+00,prob(percent)="100"]:3.0e+00\
[&length_mean=3.0],(2:1.000000e+00,3:1.000000e+00)1:2.000000e+00);
"""
PAUP = """#nexus
BEGIN DATA; DIMENSIONS NTAX=3 NCHAR=2; FORMAT SYMBOLS=" 0 1" GAP=- MISSING=?;
MATRIX
tree 0(01)
cat  {01}1
;
END;
BEGIN TREES; UTREE * 'tree = 1'=((cat:1,'sea lion':1):2,crème:3); ENDBLOCK;
begin figtree; set appearance.branchColorAttribute="User selection"; end;
"""
NUMBERED = """#NEXUS
begin taxa; taxlabels crème cat 'sea lion'; end;
begin trees; tree a=((2:1,3:1):2,1:3); end;
"""
TEXTS = {"newick": NEWICK, "beast": BEAST, "mrbayes": MRBAYES, "paup": PAUP}
TEXTS["numbered"] = NUMBERED
TEXTS["earlier table"] = NUMBERED.replace(
    "begin trees;", "begin trees; translate 1 cat, 2 crème; end;\nbegin trees;"
)
NO_LABELS = """#NEXUS
begin data; dimensions ntax=2 nchar=2; format %s; matrix
AC
GT
; end;
begin trees; tree a=(1:1,2:1); end;
"""


def check(tree):
    X = pd.DataFrame(np.eye(3), columns=["cat", "crème", "sea lion"])
    assert pairwise_kr_distances(X, C=100, p=1, support=tree)[0].tolist() == [0, 6, 2]


@pytest.mark.parametrize("given", TEXTS.values(), ids=TEXTS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_of_any_encoding_and_line_end(given, line_end, tmp_path):
    given, path = given.replace("\n", line_end), tmp_path / "my tree (1).txt"
    check(Tree.from_newick(given))
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"):
        path.write_bytes(data := given.encode(encoding))
        for source in (path, str(path), data, io.BytesIO(data)):
            check(Tree.from_newick(source))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (MRBAYES + "tree gen.100 = (1:1,2:1,3:1);", "line 10.*several trees"),
        (NEWICK + NEWICK, "several trees"),
        ("#NEXUS\rbegin data;\rend;", "no tree"),
        ("#NEXUS\rbegin trees;\rtranslate 1 a 2 b;", "line 3.*pairs"),
        ("#NEXUS begin trees; tree (a:1,b:1);", "no '='"),
        (BEAST[:-40], "cut short|no closing"),
        ("((a,b),c);", "no lengths at all"),
        ("((a:1,b:1),(c:1,d:1));", "2 of the 2 inner branches have no length"),
        ("(((a:1,b:1):-5,c:1):1,out:100);", "-5 is too negative"),
        (b"(\x81\x8d:1,b:1);", "not in UTF-8"),
        (NO_LABELS % "nolabels", "tips are numbers"),
        (NO_LABELS % "labels=no", "tips are numbers"),
        ("(a:0,5,b:1,5);", "decimal point"),
        ('<?xml version="1.0"?><phyloxml></phyloxml>', "XML"),
        (r"C:\my trees\otus (2).nwk", "no such file"),
        (gzip.compress(NEWICK.encode(), mtime=0), "gzip.open"),
    ],
)
def test_what_is_not_one_tree_is_explained(given, message):
    with pytest.raises(ValueError, match=message):
        Tree.from_newick(given)


@pytest.mark.parametrize("encoding", ["cp1251", "koi8-r", "euc-jp"])
def test_names_in_another_encoding_are_refused_until_it_is_named(encoding, tmp_path):
    names = ["\u043a\u0438\u0442", "\u043f\u0435\u0441"]
    X, path = pd.DataFrame(np.eye(2), columns=names), tmp_path / "tree"
    path.write_text("({}:1,{}:2);".format(*names), encoding)
    with pytest.raises(ValueError, match=r"name no bin|encoding"):
        pairwise_kr_distances(X, C=9, p=1, support=Tree.from_newick(path))
    with open(path, encoding=encoding) as text:
        tree = Tree.from_newick(text)
    assert pairwise_kr_distances(X, C=9, p=1, support=tree)[0, 1] == 3


def test_a_compressed_file_is_read_as_advised():
    with gzip.open(io.BytesIO(gzip.compress(NEWICK.encode()))) as file:
        check(Tree.from_newick(file))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ("((a:1,b:2):-0.00001,c:4);", r"1 negative \(down to -1e-05\)"),
        ("(((a:1,b:2):-1.7e-13):-0.01,c:4);", "2 negative"),
        ("((a:1,b:2)k__Archaea,(c:3):1);", "1 missing"),
        ("(((a:1,b:2)):-1e-5,c:4);", "1 negative.* and 1 missing"),
    ],
)
def test_missing_and_slightly_negative_lengths_are_zero(given, told):
    with pytest.warns(UserWarning, match=told) as caught:
        tree = Tree.from_newick(given)
    assert [warning.filename for warning in caught] == [__file__]
    assert kr_distance(*(pd.Series({k: 1}) for k in "ac"), C=99, p=1, support=tree) == 5


def test_arrays_may_have_slightly_negative_lengths_too():
    with pytest.warns(UserWarning, match="1 negative"):
        assert Tree([-1, 0, 0], [0, -1e-5, 1]) == Tree([-1, 0, 0], [0, 0, 1])


@pytest.mark.parametrize("tip", ["'ant 1'", "ant_1"])
@pytest.mark.parametrize("name", ["ant 1", "ant_1"])
def test_spaces_and_underscores_match_both_ways(tip, name):
    assert Tree.from_newick(f"(b:1,{tip}:2);", [name]).nodes.tolist() == [2]


@pytest.mark.parametrize("value", ["95", "0.95", "80.5/95", "4", "1000"])
@pytest.mark.parametrize("root", ["", "100"])
def test_a_support_value_is_no_name(value, root):
    with pytest.raises(ValueError, match="is no tip"):
        Tree.from_newick(f"((1:1,2:1){value}:1,3:2){root};", [value])


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("((9606:1,9598:1)9604:1,10090:2);", 9604),
        ("((1:1,2:1)4:1,3:2)5;", 4),
        ("((a:1,b:1)2:1,c:2)1;", "2"),
        ("((a:1,b:1)'95:g__Felis':1,c:2)100;", "95:g__Felis"),
    ],
)
def test_inner_nodes_may_have_numbers_for_names(given, name):
    assert Tree.from_newick(given, [name]).nodes.tolist() == [1]


def test_limits_are_checked_before_the_work(monkeypatch, tmp_path):
    with pytest.raises(ValueError, match="before every"):
        Tree.from_newick("(" * 1_000_000)
    (tmp_path / "tree").write_bytes(NEWICK.encode())
    monkeypatch.setattr(newick, "MOST_NODES", 4)
    with pytest.raises(ValueError, match="5 nodes, but the limit is 4"):
        Tree.from_newick(NEWICK)
    monkeypatch.setattr(text, "LARGEST_FILE", 9)
    with pytest.raises(ValueError, match="bytes, but the limit is 9"):
        Tree.from_newick(tmp_path / "tree")


@pytest.mark.parametrize("p", [1, 2])
def test_a_few_tips_of_a_large_tree_need_no_memory_of_its_size(p):
    n = 50_000
    tree = Tree.from_newick(f"({','.join(f't{k}:{1 + k % 7}' for k in range(n))});")
    X = pd.DataFrame(np.eye(3), columns=["t49999", "t1", "t7"])

    def work():
        model = KRKMeans(2, C=100, p=p, support=tree, random_state=0).fit(X)
        assert model.cluster_centers_.shape == (2, 3)
        return pairwise_kr_distances(X, X, C=100, p=p, support=tree)

    work()
    tracemalloc.start()
    distances = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distances[0].tolist() == [0, 8, 7]
    assert peak < 4 * n


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@pytest.mark.filterwarnings("ignore:Branch lengths read as 0")
@given(
    st.sampled_from(list(TEXTS.values())),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text("(),:;=[]'\" \n1e-.#").map(str.encode) | st.binary(max_size=4),
)
def test_a_damaged_file_gives_a_tree_or_a_short_message(given, where, n_cut, inserted):
    data, start = given.encode(), int(where * len(given))
    try:
        outcome = repr(
            Tree.from_newick(data[:start] + inserted + data[start + n_cut :])
        )
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("Tree(", "Invalid Newick text at", "The tree is "))
    assert len(outcome) < 450
