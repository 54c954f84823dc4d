"""Saving, loading and exporting catalogues."""

import csv
import errno
import os
import pickle
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import upo
from reference import HENON, by_period
from upo._files import formats
from upo._orbits.origin import Origin

VERSION_1 = Path(__file__).with_name("henon-v1.parquet")


@pytest.fixture(scope="module")
def found():
    return upo.find_cycles(upo.systems.henon(), range(1, 9))


@pytest.fixture
def saved(found, tmp_path):
    found.save(tmp_path / "henon.parquet")
    return tmp_path / "henon.parquet"


def renamed(found, **changes):
    return upo.Catalogue(found.values(), replace(found.provenance, **changes))


def assert_identical(left, right):
    assert left.provenance == right.provenance and list(left) == list(right)
    names = [field.name for field in fields(upo.Cycles) if field.name[0] != "_"]
    for period in left:
        for name in [*names, "on_attractor"]:
            a, b = getattr(left[period], name), getattr(right[period], name)
            if isinstance(a, np.ndarray):
                a, b = ((x.shape, x.dtype, x.tobytes()) for x in (a, b))
            assert a == b, (period, name)


def arbitrary(period, count, d, rng, origin, *, first=False, section=False, radii=False, boxes=0):
    def doubles(*shape):
        special = rng.choice([np.nan, np.inf, -np.inf, -0.0, 5e-324], shape)
        return np.where(rng.random(shape) < 0.1, special, rng.normal(size=shape))

    origin.marks[period] = rng.random(count) < 0.5
    return upo.Cycles(
        period=period,
        status="incomplete" if boxes else "proven",
        reason="Boxes are left." if boxes else "",
        points=doubles(count, 1 if first else period, d),
        multipliers=doubles(count, 2 * (d - section)).view(complex),
        residuals=doubles(count),
        times=doubles(count),
        radii=doubles(count) if radii else None,
        undecided=doubles(boxes, d, 2),
        evidence=upo.Evidence(steps=2**60 + 1, boxes=np.int64(7), unseen=np.inf, history=((1, 2),)),
        _origin=origin,
    )


def test_round_trip_and_saving_again(found, saved):
    loaded = upo.load(saved)
    assert_identical(loaded, found)
    loaded.save(saved)
    assert_identical(upo.load(saved), found)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    periods=st.dictionaries(
        st.integers(1, 9),
        st.tuples(st.integers(0, 4), st.booleans(), st.booleans(), st.integers(0, 2)),
        min_size=1,
    ),
    d=st.integers(2, 4),
    section=st.booleans(),
    name=st.text(),
)
def test_round_trip_of_any_shape(found, tmp_path_factory, periods, d, section, name):
    rng, origin = np.random.default_rng(0), Origin()
    cycles = [
        arbitrary(p, count, d, rng, origin, first=first, section=section, radii=radii, boxes=boxes)
        for p, (count, first, radii, boxes) in periods.items()
    ]
    catalogue = upo.Catalogue(cycles, replace(found.provenance, name=name, random_seed=None))
    catalogue.save(path := tmp_path_factory.mktemp("any") / "any.parquet")
    assert_identical(upo.load(path), catalogue)
    assert len(pd.read_parquet(path)) == sum(catalogue.counts().values())


def test_round_trip_of_many_cycles_and_boxes(found, tmp_path):
    cycles = arbitrary(20, 30_000, 2, np.random.default_rng(0), Origin(), radii=True, boxes=10**5)
    catalogue = upo.Catalogue([cycles], found.provenance)
    catalogue.save(path := tmp_path / "many.parquet")
    assert_identical(upo.load(path), catalogue)
    assert pd.read_parquet(path)["cycle"].tolist() == list(range(30_000))


def test_pandas_opens_it(found, saved):
    table, expected = pd.read_parquet(saved), found.to_frame()
    for name in ["period", "cycle", "status", "kind", "x1", "x2", "time", "residual"]:
        assert table[name].tolist() == expected[name].tolist()
    assert table["multiplier1_real"].tolist() == expected["multiplier1"].to_numpy().real.tolist()
    assert table["points"].iloc[-1].reshape(-1, 2).tolist() == found[8].points[-1].tolist()


def test_analysis_needs_no_system(found, saved):
    loaded = upo.load(saved)
    assert loaded[1].on_attractor.tolist() == [False, True]
    pd.testing.assert_frame_equal(upo.analysis.table(loaded), upo.analysis.table(found))
    assert upo.expansions.lyapunov_exponent(loaded) == upo.expansions.lyapunov_exponent(found)


def test_the_system_can_be_attached(found, saved):
    with pytest.raises(ValueError, match=r"upo.load\(path, system="):
        upo.load(saved)[4].stabilised_by()
    loaded = upo.load(saved, system=upo.systems.henon())
    assert loaded[4].stabilised_by().tolist() == found[4].stabilised_by().tolist()


def test_another_system_is_refused(found, saved):
    region = found.provenance.region
    others = {
        r"parameter a is 1.3 \(in the file, 1.4\)\. ": upo.systems.henon(a=1.3, region=region),
        r"system: region is \[\(-2.0, 2.0\)": upo.systems.henon(region=[(-2, 2), (-1, 1)]),
        "its formula": upo.Map(lambda x, y, a=1.4, b=0.3: (1 - a * x**2 - y, b * x), region),
    }
    for message, system in others.items():
        with pytest.raises(ValueError, match=message):
            upo.load(saved, system=system)


def test_a_flow_keeps_its_times_and_regains_its_curves(tmp_path):
    lorenz = upo.systems.lorenz()
    with pytest.warns(upo.IncompleteWarning):
        found = upo.find_cycles(lorenz, 2, n_seeds=64, max_seeds=64)
    found.save(tmp_path / "lorenz.parquet")
    loaded = upo.load(tmp_path / "lorenz.parquet", system=lorenz)
    assert_identical(loaded, found)
    assert loaded[2].times == pytest.approx([1.5586522107])
    assert loaded[2].curve(0).tolist() == found[2].curve(0).tolist()


def test_version_1_still_opens():
    old = upo.load(VERSION_1)
    assert old.counts() == by_period(HENON, 6)
    assert old.provenance.params == {"a": 1.4, "b": 0.3}
    assert old[1].points[:, 0, 0] == pytest.approx(np.sort(np.roots([1.4, 0.7, -1])), abs=1e-15)
    assert old[6].multipliers.prod(axis=1) == pytest.approx([0.3**6] * 2)


@pytest.mark.parametrize("size", [0, 2, 4, 1000, -1])
def test_truncated(saved, size):
    saved.write_bytes(saved.read_bytes()[:size])
    with pytest.raises(ValueError, match="is truncated"):
        upo.load(saved)


def test_a_changed_byte_is_noticed_or_harmless(tmp_path):
    data, original, noticed = VERSION_1.read_bytes(), upo.load(VERSION_1), 0
    for place in range(4, len(data) - 4, 47):
        changed = bytearray(data)
        changed[place] ^= 1 << place % 8
        (path := tmp_path / "changed.parquet").write_bytes(changed)
        try:
            assert_identical(upo.load(path), original)
        except ValueError as error:
            assert "is damaged" in str(error)
            noticed += 1
    assert noticed > 50


def test_edited_rows(saved):
    table = pq.read_table(saved)
    for edited in (table.slice(1), table.take(np.arange(len(table))[::-1])):
        pq.write_table(edited, saved)
        with pytest.raises(ValueError, match="was changed after upo wrote it"):
            upo.load(saved)


def test_foreign_parquet(saved):
    pd.read_parquet(saved).to_parquet(saved)
    with pytest.raises(ValueError, match="is Parquet, but not a result of upo"):
        upo.load(saved)


def test_newer(saved):
    pq.write_table(pq.read_table(saved).replace_schema_metadata({"upo.format": "99"}), saved)
    with pytest.raises(ValueError, match="newer upo, in format 99"):
        upo.load(saved)


def test_a_pickle_is_not_run(tmp_path):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (path := tmp_path / "pickle.parquet").write_bytes(pickle.dumps(Maker()))
    with pytest.raises(ValueError, match="is not a Parquet file"):
        upo.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["old.parquet", "old.csv"])
def test_a_full_disk_leaves_the_old_file(found, tmp_path, name):
    resource = pytest.importorskip("resource")
    found.save(path := tmp_path / name)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=r"Cannot write .*earlier file is unchanged") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
        try:
            renamed(found, name="new").save(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_crash_leaves_the_old_file(found, saved):
    code = "import os, sys, upo; os.fsync = lambda _: os._exit(9); "
    code += "upo.load(sys.argv[1]).save(sys.argv[2])"
    assert subprocess.run([sys.executable, "-c", code, VERSION_1, saved]).returncode == 9
    assert_identical(upo.load(saved), found)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_only_a_file_is_replaced(found, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="not a file"):
        found.save(pipe)
    assert pipe.is_fifo()


def test_csv_has_every_point_exactly(found, tmp_path):
    found.save(path := tmp_path / "henon.CSV")
    table = pd.read_csv(path, converters=dict.fromkeys(["x1", "x2", "multiplier2_real"], float))
    for period, cycles in found.items():
        rows = table[table["period"] == period]
        assert rows[["x1", "x2"]].to_numpy().tolist() == cycles.points.reshape(-1, 2).tolist()
        assert rows["step"].tolist() == list(range(period)) * len(cycles)
        assert rows["multiplier2_real"][::period].tolist() == cycles.multipliers[:, 1].real.tolist()
    assert set(table["system"]) == {"henon(a=1.4, b=0.3)"}
    with pytest.raises(ValueError, match=r"not a Parquet file.*read_csv"):
        upo.load(path)


@pytest.mark.parametrize("name", ["a.tsv", "a.TXT"])
def test_tabs_hold_the_same_table(found, tmp_path, name):
    found.save(tmp_path / name)
    found.save(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / name, sep="\t").equals(pd.read_csv(tmp_path / "a.csv"))


def test_tex_holds_latex(found, tmp_path):
    found.save(tmp_path / "a.tex")
    assert (tmp_path / "a.tex").read_text() == found.to_latex()


@pytest.mark.parametrize("name", ["res.xlsx", "a.MAT", "a.npz", "a.json", "a.csv.gz", "a.png"])
def test_an_ending_that_cannot_be_written_is_refused(found, tmp_path, name):
    ending = Path(name).suffix.lower()
    for attempt in (formats.check, found.save):
        with pytest.raises(ValueError, match=rf"writes no \{ending} files. End the name in"):
            attempt(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["run", "json", "run-b0.9", "a.dat", "a.pq", "a.xlsx.old"])
def test_a_name_of_no_known_format_gets_parquet(found, tmp_path, name):
    found.save(tmp_path / name)
    assert_identical(upo.load(tmp_path / name), found)


def test_parquet_opens_under_any_name(found, saved):
    assert_identical(upo.load(saved.rename(saved.with_suffix(".xlsx"))), found)


@pytest.mark.parametrize(
    ("name", "params", "shown"),
    [
        *((f"{start}1+1", {}, f"'{start}1+1()") for start in "=+-@"),
        ("\t=1+1", {}, "' =1+1()"),
        ("Hénon\r=1", {}, "Hénon =1()"),
        ("f", {"=a": '",=1;=2'}, "f(=a=\",=1;'=2)"),
    ],
)
def test_a_name_stays_text_in_a_spreadsheet(found, tmp_path, name, params, shown):
    renamed(found, name=name, params=params).save(tmp_path / "named.csv")
    with open(tmp_path / "named.csv", encoding="utf-8-sig", newline="") as file:
        assert {row["system"] for row in csv.DictReader(file)} == {shown}


def test_a_name_stays_text_in_html(found):
    page = renamed(found, name="<script>", params={"<b>": "<img src=x>"})._repr_html_()
    assert "&lt;script&gt;(&lt;b&gt;=&lt;img src=x&gt;)" in page
    assert "<script" not in page and "<img" not in page


def test_latex(found):
    text = renamed(found, name="\\input{a}_50%\n\n", params={"$": "#&~^"}).to_latex()
    assert (
        r"\caption{Cycles of \textbackslash{}input\{a\}\_50\%  "
        r"(\$=\#\&\textasciitilde{}\textasciicircum{}), by auto}"
    ) in text
    assert r"index\_sum" in text and f"\n8 & {HENON[7]} & empirical & " in text


def test_importing_upo_loads_no_tables_or_plots():
    code = "import sys, upo._cli; upo.load; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "upo._load" in loaded and not loaded & {"pandas", "pyarrow", "matplotlib", "dask"}


def test_a_result_opens_with_its_system_though_another_processor_chose_another_region(tmp_path):
    def henon(x, y):
        return 1 - 1.4 * x * x + y, 0.3 * x

    system = upo.Map(henon, start=[0.1, 0.1])
    elsewhere = system._within(np.add(system.region, 0.01))
    upo.find_cycles(elsewhere, 2).save(path := tmp_path / "a.parquet")
    assert upo.load(path, system=system)[2].vectors.shape == (1, 2, 2, 2)
    with pytest.raises(ValueError, match="region is"):
        upo.load(path, system=upo.Map(henon, start=[0.2, 0.1]))
