"""Graphs whose nodes have names, and labels that a spreadsheet must not take for formulas."""

import csv
import io

import numpy as np
import pytest
from test_tables import assert_is, loaded  # noqa: F401

from cjfeast_mpi import InputError
from cjfeast_mpi.files.spreadsheet import write_table
from cjfeast_mpi.formats.text import label

ABC, RING = list("abc"), [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
WEIGHTED = [[0, 1.5, 0], [0, 0, 2.25], [0.5, 0, 0]]


@pytest.mark.parametrize(
    ("content", "hints", "matrix", "names"),
    [
        ("source,target,weight\na,b,1.5\nb,c,2.25\nc,a,0.5\n", {}, WEIGHTED, ABC),
        ("source;target;weight\na;b;1,5\nb;c;2,25\nc;a;0,5\n", {}, WEIGHTED, ABC),
        ("from to cost\na b 1,5\nb c 2,25\nc a 0,5\n", {}, WEIGHTED, ABC),
        ("a;b;1,5\nb;c;2,25\nc;a;0,5\n", {"format": "entries"}, WEIGHTED, ABC),
        ("weight,target,source\n1.5,b,a\n2.25,c,b\n0.5,a,c\n", {}, WEIGHTED, ABC),
        (",source,target,weight\n0,a,b,1.5\n1,b,c,2.25\n2,c,a,0.5\n", {}, WEIGHTED, ABC),
        ("Source,Target,Type,Id\na,b,Directed,7\nb,c,Directed,8\nc,a,Directed,9\n", {}, RING, ABC),
        ("source,target\nAnna,Bob\nBob,Carla\nCarla,Anna", {}, RING, ["Anna", "Bob", "Carla"]),
        ("My friends\n\nfrom\tto\na\tb\nb\tc\nc\ta\n", {}, RING, ABC),
        ("source,target\n#a,#b\n#b,7\n# a note\n7,#a\n", {}, RING, ["#a", "#b", "7"]),
        ("a b\nb c\nc a\n", {"format": "entries"}, RING, ABC),
        ("who,whom\na,b\nb,c\nc,a\n", {"format": "entries", "header": True}, RING, ABC),
        ("source,target\na,b\nb,c\n", {}, [[0, 1, 0], [0, 0, 1], [0, 0, 0]], ABC),
    ],
)
def test_edges_between_names_make_a_graph(loaded, content, hints, matrix, names):  # noqa: F811
    assert_is(loaded(content, **hints), matrix, names, names)


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        ("source,target,weight\na,b,\nb,c,1\nc,a,1", {}, r"line 2, column 3 \(weight\) is empty"),
        ("source,target,weight\na,b,1\nb,c,\nc,a,1", {}, r"line 3, column 3 \(weight\) is empty"),
        ("source,target,weight\na,b,x\nb,c,1\nc,a,1", {}, "line 2, column 3 .* not a number"),
        ("row,col,value\na,b,\nb,c,1\nc,a,1", {"format": "entries"}, "line 2, column 3 .* empty"),
        ("a,b,\nb,c,1\nc,a,1", {"undirected": True}, "line 1, column 3 is empty"),
        ("source,target\na,b\nb,\nc,a", {}, "entry 2 lacks one of its two ids"),
        ("a,b\nb,c\nc,a", {}, "two ends of an edge, say format='entries'"),
        ("who,whom\na,b\nb,c", {"format": "entries"}, "header=True or header=False"),
    ],
)
def test_no_edge_is_dropped_or_invented(loaded, content, hints, message):  # noqa: F811
    with pytest.raises(InputError, match=message):
        loaded(content, **hints)


def test_a_table_may_have_columns_called_source_and_target(loaded):  # noqa: F811
    found = loaded("source,x,y,target\nweb,1.5,2,0\nshop,3,4.5,1\n")
    assert_is(found, [[1.5, 2, 0], [3, 4.5, 1]], ["web", "shop"], ["x", "y", "target"])


@pytest.mark.one_rank
@pytest.mark.parametrize(
    "name", ["a;=1+1;", "a\t=1+1", "\t=1+1", "＝1+1", 'a; "@x', "a,=1", "a;'=1", "a\n+1", "a;b"]
)
@pytest.mark.parametrize("written_with", ",\t")
def test_labels_stay_text_whichever_separator_a_spreadsheet_expects(name, written_with):
    file = io.BytesIO()
    write_table(file, ["", "x", name], [name], [np.ones((1, 2))], written_with)
    text = file.getvalue().decode("utf-8-sig")
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
            formulas = [cell for cell in row if cell.lstrip().startswith(tuple("=+-@＝"))]
            assert all(cell.startswith(f'="{name}"') for cell in formulas)
    header, row = csv.reader(io.StringIO(text, newline=""), delimiter=written_with)
    assert label(header[2]) == label(row[0]) == name


def test_names_that_look_alike_are_pointed_out(loaded):  # noqa: F811
    assert "'Anna' and 'anna'" in " ".join(loaded("source,target\nAnna,Bob\nBob,anna\n").notes)
