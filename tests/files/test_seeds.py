"""Every way of saving a trajectory gives the same points, or a message with the line."""

import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import upo
from reference import HENON, by_period
from upo._seed_files.seeds import as_points, read_seeds

POINTS = np.array([[0.631354477089505, 0.001], [-0.25, 0.125], [1.1019, -0.075], [-1.0, 0.33]])
FRAME = pd.DataFrame(POINTS, columns=["x", "y"])
CLEAN = FRAME.to_csv(index=False, header=False, lineterminator="\n")
HEADED = "x,y\n" + CLEAN
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
X, Y, TIMES = *POINTS.T, np.array([0, 0.5, 0.7, 2])
TIMED = pd.DataFrame({"t": TIMES, "x": X, "y": Y})
LONG = np.random.default_rng(0).normal(size=(9000, 2))  # Several blocks beyond the first lines.


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def savetxt(array, **options):
    np.savetxt(file := io.BytesIO(), array, **options)
    return file.getvalue()


def npz(*arrays, **named):
    np.savez(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def mat(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


def xlsx(options=(), **sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, **{"index": False} | dict(options))
    return file.getvalue()


def swapped(header):
    return header.encode() + b"\n" + savetxt(POINTS[:, ::-1], delimiter=",")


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
    "full width": CLEAN.replace("1", "\uff11").replace(".", "\uff0e"),
    "Markdown fence": f"```csv\n{HEADED}```\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "Mathematica": "".join(f"{{{x}`16., {y:.3e}}},\n" for x, y in POINTS).replace("e", "*^"),
    "index as floats": savetxt(np.c_[np.arange(4), POINTS]),
    "size": b"4 2\n" + savetxt(POINTS),
    "size, columns first": b"2 4\n" + savetxt(POINTS),
    "count above a header": "4\n" + HEADED,
    **{
        f"header {header}": swapped(header)
        for header in ["y,x", "y (m),x (m)", "y_n,x_n", "Y[m],X[m]", "x_2,x_1", "x1,x0", "#y1,x1"]
    },
    "units between spaces": savetxt(POINTS[:, ::-1], header="columns: y (m) x (m)"),
    "R, swapped": "y x\n" + "".join(f"{i} {y} {x}\n" for i, (x, y) in enumerate(POINTS, 1)),
    "times last": TIMED[["x", "y", "t"]].to_csv(index=False),
    "times last, other names": TIMED[["x", "y", "t"]].to_csv(index=False, header=[*"uvt"]),
    "row of units": "t,x,y\ns,m,m/s\n" + TIMED.to_csv(index=False, header=False),
    "labels and notes": FRAME.assign(run="run A", note=["a, b", "", "", "c"]).to_csv(sep="\t"),
    "dates": FRAME.set_axis(pd.date_range("2020", periods=4, name="date")).to_csv(header=[*"uv"]),
    "title of three words": "orbit x y\n" + CLEAN.replace(",", " "),
    "title above an index": "x y data\n" + FRAME.to_csv(sep=" ", header=False),
    "title above a header": "# y vs x\n" + TIMED.to_csv(sep=" ", index=False, header=[*"tuv"]),
    "aligned by tabs": swapped("y,x").replace(b",", b"\t\t"),
    "rows with names": FRAME[["y", "x"]].T.to_csv(header=False),
    "npz": npz(POINTS),
    "npz of vectors": npz(y=Y, t=TIMES, x=X, a=1.4),
    "npz with seeds": npz(other=POINTS[::-1], seeds=POINTS),
    "npy of records": npy(TIMED[["y", "t", "x"]].to_records(index=False)),
    "mat": mat(t=TIMES, u=POINTS, params=[1.4, 0.3], title="Henon"),
    "mat with a struct": mat(orbit={"y": Y[:, None], "x": X[:, None]}),
    "xlsx": xlsx(a=FRAME),
    "xlsx with a margin": xlsx({"startrow": 2, "startcol": 1, "header": False}, a=FRAME),
    "xlsx with notes": xlsx(notes=pd.DataFrame({"about": ["a = 1.4"]}), b=TIMED[["y", "x", "t"]]),
    "Parquet": TIMED[["y", "x", "t"]].to_parquet(),
    "gzipped npy": gzip.compress(npy(POINTS), mtime=0),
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
    "third coordinate": (savetxt(np.c_[POINTS, POINTS[:, 0]]), "3 columns of numbers"),
    "unnamed times": (savetxt(np.c_[[0, 0.5, 1, 1.5], POINTS]), "needs the heading t"),
    "transposed": (savetxt(POINTS.T), "4 columns of numbers"),
    "index and one coordinate": (FRAME[["x"]].to_csv(), "column 1 looks like an index"),
    "column numbers": (pd.DataFrame(POINTS).to_csv(index=False), "line 1 may be a point or"),
    "empty y": (TIMED.assign(y=np.nan).to_csv(index=False), "the column y holds no numbers"),
    "y left out": (savetxt(np.c_[TIMES, X], header="t x y"), "the column y holds no numbers"),
    "empty v": (TIMED.assign(y=np.nan).to_csv(index=False, header=[*"tuv"]), "column 1 looks"),
    "float index and one coordinate": (savetxt(np.c_[np.arange(4), X]), "column 1 looks like"),
    "the same as npy": (npy(np.c_[np.arange(4), X]), "column 1 looks like an index"),
    "times and one coordinate": (savetxt(np.c_[np.arange(4) / 10, X]), "column 1 looks like"),
    "one coordinate and times": (TIMED[["x", "t"]].to_csv(index=False), "column 2 looks like"),
    "a larger system": (FRAME.assign(px=Y, py=X).to_csv(index=False), "4 columns of numbers"),
    "wrong size": (b"12 2\n" + savetxt(POINTS), "line 1 looks like the size.*4 rows follow"),
    "footer": (TIMED.to_csv(index=False) + "mean,0.1,0.2", "line 6 has 'mean'"),
    "two arrays": (npz(a=POINTS, b=POINTS), "a and b could each be the points"),
    "vectors without axes": (mat(u=X, v=Y), "none of u, v holds the points"),
    "faulty beside small": (mat(u=POINTS * [1, np.inf], J=np.eye(2) / 2), "in u, row 0 is"),
    "pickled npz": (npz(POINTS.astype(object)), "Python objects"),
    "truncated mat": (mat(u=POINTS)[:-9], "truncated"),
    "mat 7.3": (b"MATLAB 7.3 MAT-file".ljust(512), "save with -v7"),
    "two sheets": (xlsx(a=FRAME, b=FRAME), "a and b could each be the points"),
    "word in a sheet": (xlsx(a=FRAME.assign(y=[1.5, 2, "oops", 3])), "line 4 has 'oops'"),
    "truncated xlsx": (xlsx(a=FRAME)[:-50], "truncated"),
    "truncated Parquet": (FRAME.to_parquet()[:-9], "truncated"),
    "two decimal marks": ("0,5;1,5\n1.234;2,5\n", "line 1 has '0,5', but line 2 has '1.234'"),
    "thousands": ("1,234\t5\n12\t2,500\n", "'1,234' in line 1 may mark thousands"),
    "one column of decimal commas": ("0,631\n-0,25\n", "commas in line 1 may be decimal marks"),
    "binary": (bytes(range(256)), "neither text nor"),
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
    "content",
    [
        "0.5\n0.25",
        "x\n0,5\n0,25",
        ",x\n0,0.5\n1,0.25",
        "n, x\n0, 0.5\n1, 0.25",
        "5.0D-1\n25d-2",
        npy([0.5, 0.25]),
    ],
)
def test_one_coordinate(read, content):
    assert read(content, 1).tolist() == [[0.5], [0.25]]


def test_fortran_exponent_of_three_digits(read):
    assert read("0.1234-100 0.5D+00").tolist() == [[0.1234e-100, 0.5]]


@pytest.mark.parametrize(
    "content",
    [
        savetxt(LONG[:12].T),
        savetxt(np.c_[np.arange(12), LONG[:12]].T, delimiter=","),
        pd.DataFrame(LONG[:12].T).to_csv(),
        npy(LONG[:12].T),
        mat(orbit=LONG[:12].T),
    ],
    ids=["plain", "index", "pandas", "npy", "mat"],
)
def test_a_long_row_for_each_coordinate(read, content):
    assert read(content).tolist() == LONG[:12].tolist()


def test_whole_numbers_that_are_a_point(read):
    assert read("1,2\n" + CLEAN).tolist() == [[1, 2], *POINTS.tolist()]
    assert read("x,y\n0,1\n" + CLEAN).tolist() == [[0, 1], *POINTS.tolist()]
    assert read("2 2\n5 3\n1 4").tolist() == [[2, 2], [5, 3], [1, 4]]


def test_points_along_a_line_are_no_times(read):
    line = np.c_[np.linspace(0, 1, 9), np.zeros(9)]
    assert read(savetxt(line)).tolist() == line.tolist()


LONG_FORMS = {
    "plain": {"index": False},
    "index": {"sep": " "},
    "decimal commas": {"sep": ";", "decimal": ","},
    "quoted": {"quoting": 1},
}


@pytest.mark.parametrize("form", LONG_FORMS)
def test_a_long_file_is_read_and_checked_to_its_end(read, form):
    frame = pd.DataFrame(LONG, columns=["x", "y"])
    lines = frame.to_csv(**LONG_FORMS[form]).splitlines()
    lines.insert(5000, "# second run")
    assert read("\n".join(lines)).tobytes() == LONG.tobytes()
    lines[8000] = frame.assign(y=np.inf)[:1].to_csv(header=False, **LONG_FORMS[form]).strip()
    with pytest.raises(ValueError, match="line 8001 has 'inf'"):
        read("\n".join(lines))


def test_a_late_change_of_form_is_noticed(read):
    start = savetxt(LONG[:600], delimiter=";")
    with pytest.raises(ValueError, match=r"line 1 has .*, but line 601 has '0\.5'"):
        read(start.replace(b".", b",") + b"0.5;0.5\n" * 9)
    with pytest.raises(ValueError, match="line 601 has 3 columns, but line 1 has 2"):
        read(start + b"0.5;0.5;0.5\n" * 9)


def test_a_long_file_is_never_in_memory_as_text(tmp_path):
    (path := tmp_path / "long").write_bytes(savetxt(LONG) * 20)
    tracemalloc.start()
    try:
        points, peak = read_seeds(path, 2), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert points.tobytes() == LONG.tobytes() * 20 and peak < 2 * points.nbytes


GIVEN = {
    "list": POINTS.tolist(),
    "orbits": POINTS.reshape(2, 2, 2),
    "frame": pd.DataFrame(POINTS),
    "frame by name": TIMED[["y", "t", "x"]].assign(label="a"),
    "frame by position": TIMED.set_axis([*"tuv"], axis=1),
    "dictionary": {"y": Y, "x": list(X)},
}


@pytest.mark.parametrize("form", GIVEN)
def test_seeds_in_memory(form):
    assert as_points(GIVEN[form], 2).tolist() == POINTS.tolist()


def test_single_points_and_long_rows_in_memory():
    assert as_points((0.5, 0.25), 2).tolist() == [[0.5, 0.25]]
    assert as_points(0.5, 1).tolist() == [[0.5]]
    assert as_points(pd.Series(X), 1).tolist() == X[:, None].tolist()
    assert as_points(tuple(LONG.T), 2).tolist() == LONG.tolist()


@pytest.mark.parametrize(
    ("seeds", "dimension", "message"),
    [
        (5000, 2, "write n_seeds=5000"),
        (np.int64(300), 1, "write n_seeds=300"),
        (1e4, 1, "write n_seeds=10000"),
        (0.5, 2, "0.5 is one number"),
        ([], 1, "holds no points"),
        ([0.1, 0.2, 0.3], 2, r"shape is \(3,\)"),
        ([[0.1, 0.2], [0.3]], 2, "same number of real coordinates"),
        (POINTS + 0j, 2, "complex128"),
        ([[0, 1], [np.inf, 1]], 2, r"row 1 is \[inf"),
        (TIMED[["t", "x"]], 2, "column 1 looks like an index or a time"),
        (FRAME.assign(z=X), 2, "3 columns of numbers, but a point has 2"),
        ({"x": X, "y": Y[1:]}, 2, "differ in length"),
    ],
)
def test_seeds_in_memory_are_refused_with_the_cause(seeds, dimension, message):
    with pytest.raises(ValueError, match=f"Cannot use seeds=: .*{message}"):
        as_points(seeds, dimension)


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
    points = np.concatenate([cycles.points.reshape(-1, 2) for cycles in found.values()])
    assert as_points(found, 2).tolist() == points.tolist()
    assert as_points(found[2], 2).tolist() == points[-2:].tolist()
    for name in ("cycles.csv", "cycles.tsv", "cycles.parquet"):
        found.save(tmp_path / name)
        assert as_points(tmp_path / name, 2).tolist() == points.tolist()
        with pytest.raises(ValueError, match="but a point has 3 coordinates"):
            as_points(tmp_path / name, 3)


def test_an_error_of_our_own_is_not_blamed_on_the_spreadsheet(tmp_path, monkeypatch):
    pd.DataFrame({"x": [0.25, 0.5], 'y; "in m"': [1, 2]}).to_excel(
        path := tmp_path / "a.xlsx", index=False
    )
    assert read_seeds(path, 2).tolist() == [[0.25, 1], [0.5, 2]]
    monkeypatch.setattr("upo._seed_files.binary.io", None)
    with pytest.raises(AttributeError):
        read_seeds(path, 2)
