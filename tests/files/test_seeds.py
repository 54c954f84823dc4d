"""Every way of saving a trajectory gives the same points, or a message with the line."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import upo
from reference import HENON, by_period
from upo._files.seeds import read_seeds

POINTS = np.array([[0.6313544770895047, 0.001], [-0.25, 0.125], [1.1019, -0.075], [-1.0, 0.33]])
FRAME = pd.DataFrame(POINTS, columns=["x", "y"])
CLEAN = FRAME.to_csv(index=False, header=False, lineterminator="\n")
HEADED = "x,y\n" + CLEAN
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def savetxt(array, **options):
    np.savetxt(file := io.BytesIO(), array, **options)
    return file.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("seeds") / "orbit"

    def read(content, dimension=2):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_seeds(path, dimension)

    return read


SAME = {
    "clean": CLEAN,
    "header": HEADED,
    "tabs": HEADED.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": "x;y\n" + GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "Excel's hint": "sep=;\n" + GERMAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": HEADED.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Hénon\n" + HEADED).encode("cp1252"),
    "CRLF": HEADED.replace("\n", "\r\n"),
    "CR": HEADED.replace("\n", "\r"),
    "comments": "# 1,2\n% 3,4\n" + CLEAN.replace("\n", " # 5,6\n", 1) + "! end",
    "title": "Henon map, a = 1.4, b = 0.3\n\n" + HEADED,
    "blank rows": "\n,\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "empty columns": "".join(f",,{line},\n" for line in CLEAN.split()),
    "index": FRAME.to_csv(),
    "index without a header": FRAME.to_csv(header=False),
    "shuffled index": FRAME.set_axis([7, 2, 9, 4]).to_csv(sep="\t"),
    "index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv()), dtype=str).to_csv(),
    "index and column numbers": pd.DataFrame(POINTS).to_csv(),
    "index and column numbers, tabs": pd.DataFrame(POINTS).to_csv(sep="\t"),
    "R": '"x" "y"\n' + "".join(f'"{i}" {x} {y}\n' for i, (x, y) in enumerate(POINTS, 1)),
    "times": savetxt(np.c_[[0, 0.5, 0.7, 2], POINTS], header="t x y"),
    "named columns": FRAME.set_axis(["x1", "x2"], axis=1).assign(note="ok").iloc[:, ::-1].to_csv(),
    "Fortran": savetxt(POINTS).replace(b"e", b"D"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "npy": npy(POINTS),
    "npy of orbits": npy(np.asfortranarray(POINTS.reshape(2, 2, 2))),
}

REFUSED = {
    "empty": ("", "holds no points"),
    "only a header": ("x,y\n", "no line of it has numbers"),
    "word": (HEADED + "0.1,abc\n", "line 6 has 'abc'"),
    "faulty first row": ("0.1,O.2\n" + CLEAN, "line 1 has 'O.2'"),
    "remark in the first row": ("about 0.1 0.2\n0.3 0.4\n0.5 0.6", "line 1 has 'about'"),
    "NaN first": ("nan,nan\n" + CLEAN, "line 1 has 'nan'"),
    "overflow": (CLEAN + "1e999,0\n", "line 5 has '1e999'"),
    "spreadsheet error": (CLEAN + "#N/A,0.5\n", "line 5 has '#N/A'"),
    "per cent": ("0.5 0.1\n0.2 30 %\n", "line 2 has '%'"),
    "gap": (CLEAN + ",0.5\n", "line 5 has an empty cell"),
    "short row": (CLEAN + "0.5\n", "line 5 has 1 column.*line 1 has 2"),
    "third coordinate": (savetxt(np.c_[POINTS, POINTS[:, 0]]), "line 1 has 3 columns"),
    "unnamed times": (savetxt(np.c_[[0, 0.5, 1, 1.5], POINTS]), "needs the heading t"),
    "transposed": (savetxt(POINTS.T), "line 1 has 4 columns"),
    "index and one coordinate": (FRAME[["x"]].to_csv(), "line 2 on, column 1 looks like an index"),
    "column numbers": (pd.DataFrame(POINTS).to_csv(index=False), "line 1 may be a point or"),
    "swapped": ("y,x\n" + CLEAN, "above line 2 are headed y, x"),
    "two decimal marks": ("0,5;1,5\n1.234;2,5\n", "line 1 has '0,5', but line 2 has '1.234'"),
    "thousands": ("1,234\t5\n12\t2,500\n", "'1,234' in line 1 may mark thousands"),
    "one column of decimal commas": ("0,631\n-0,25\n", "commas in line 1 may be decimal marks"),
    "binary": (b"PK\x03\x04\x14\x00\x00\x00\x08\x00" + bytes(range(256)), "neither text nor"),
    "truncated gzip": (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip data is truncated"),
    "truncated npy": (npy(POINTS)[:-8], "truncated"),
    "pickled npy": (npy(POINTS.astype(object)), "Python objects"),
    "complex npy": (npy(POINTS + 0j), "complex128"),
    "transposed npy": (npy(POINTS.T), r"shape is \(2, 4\)"),
    "NaN in npy": (npy([[0, 1], [np.nan, 1]]), r"row 1 is \[nan"),
}


@pytest.mark.parametrize("form", SAME)
def test_same_points(read, form):
    assert read(SAME[form]).tolist() == POINTS.tolist()


@pytest.mark.parametrize("form", REFUSED)
def test_refused_with_the_cause(read, form):
    content, message = REFUSED[form]
    with pytest.raises(ValueError, match=f"Cannot read seeds from .*orbit: .*{message}") as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content", ["0.5\n0.25", "x\n0,5\n0,25", ",x\n0,0.5\n1,0.25", "5.0D-1\n25d-2", npy([0.5, 0.25])]
)
def test_one_coordinate(read, content):
    assert read(content, 1).tolist() == [[0.5], [0.25]]


def test_fortran_exponent_of_three_digits(read):
    assert read("0.1234-100 0.5D+00").tolist() == [[0.1234e-100, 0.5]]


def test_a_coordinate_may_be_called_t(read):
    assert read("t,p\n3.5,1\n0.5,2\n2.5,3").tolist() == [[3.5, 1], [0.5, 2], [2.5, 3]]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    points=arrays(
        float,
        st.tuples(st.integers(2, 5), st.integers(1, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    header=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_doubles_are_read_exactly(read, points, marks, header, encoding):
    table = pd.DataFrame(points).add_prefix("u")
    text = table.to_csv(
        sep=marks[0], decimal=marks[1], header=header, index=header, float_format="%.16e"
    )
    assert read(text.encode(encoding), points.shape[1]).tobytes() == points.tobytes()


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.text('01.,;-e \t\n"#x|', max_size=24))
def test_any_text_gives_points_or_advice(read, text):
    try:
        points = read(text)
    except ValueError as error:
        assert str(error).endswith(".") and "\n" not in str(error)
    else:
        assert points.shape[1] == 2 and np.isfinite(points).all()


def test_a_search_takes_a_file_and_its_export_serves_as_one(tmp_path):
    henon = upo.systems.henon()
    pd.DataFrame(upo.analysis.trajectory(henon, 500)).to_csv(tmp_path / "orbit.csv", sep=";")
    found = upo.find_cycles(henon, [1, 2], seeds=tmp_path / "orbit.csv")
    assert found.counts() == by_period(HENON, 2)
    found.save(tmp_path / "cycles.csv")
    points = np.concatenate([cycles.points.reshape(-1, 2) for cycles in found.values()])
    assert read_seeds(tmp_path / "cycles.csv", 2).tolist() == points.tolist()
