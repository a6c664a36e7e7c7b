"""Files as people save them give the answer of the clean one."""

import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.kernels.tables import table

CLEAN = "plant,distance\na,1.5\nb,2.25\nc,12\nd,7.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.replace("plant", "Blüte").encode(x)
            for x in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", "   ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'plant,distance\na,"1,5"\nb,"2,25"\nc,12\nd,"7,5"\n',
        "Seed survey 2024\nSite,4\n\n" + CLEAN.upper(),
        "# a comment, of sorts\n" + CLEAN + "Total,23.25\n",
        CLEAN + "e,NA\nf,\ng,n/a\nplant,distance\n",
        "plant,Distance (m)\na,1.5 m\nb,225cm\nc,0.012 km\nd,7.5\n",
        "plant,distance\n,m\na,1.5\nb,2.25\nc,12\nd,7.5\n",
        "distance\nlost\n1.5\n2.25\nlost\n12\n7.5\n",
        CLEAN.replace("1.5", "１．５"),
        *(f"distance{x}note\n1.5{x}ok\n2.25{x}ok\n12{x}fine\n7.5{x}ok\n" for x in ", "),
        "seed no   distance   height\n1   1.5   9\n2   2.25   9\n3   12   9\n4   7.5   9\n",
        "distance (m) count\n1.5 2\n2.25 2\n12 2\n7.5 2\n",
        CLEAN + "Mean,5.8\nSD,4.9\nMax,12\nn,4\n",
        CLEAN + ",23.25\n",
        CLEAN + "e,-999\n",
        "1.5\n-2.25\n+12\n−7.5",
        "1.5 m\n2.25 m\n12 m\n7.5 m\n",
        "1,5\n2,25\n12\n7,5\n",
        "distance\n1,5\n2,25\n12,0\n7,5\n",
        "Distance in m\n1.5\n2.25\n12\n7.5\n",
        "distance\n1.5e0\n2.25\n1.2E+01\n'7.5\n",
        '"plant" "distance"\n"1" "a" 1.5\n"2" "b" 2.25\n"3" "c" 12\n"4" "d" 7.5\n',
        "distance,count\n1.5,2\n2.25,2\n12,2\n7.5,2\n30,0\n",
    ],
    ids=repr,
)
def test_forms_of_one_table(read, content):
    squares = np.mean(np.array([4, 6, 30, 19]) ** 2)
    assert read(content, spacing=0.4).kernel.mean_square_distance == pytest.approx(squares)


def test_a_workbook(tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Survey"],
        [],
        ["plant", "Distance"],
        ["a", 1.5],
        ["b", 2.25],
        ["c", 12],
        ["d", "7.5"],
    ):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    found = fwsym.read_kernel(tmp_path / "book.xlsx", spacing=0.4).kernel
    assert found.weights.tolist() == read(CLEAN, spacing=0.4).kernel.weights.tolist()


def test_rows_that_are_set_aside_are_listed(read):
    found = read("distance,n\n0.2,1\n2.5,3\n0,9\nNA,1\n>50,1\n4,-1\n5,\n1,2,3\n")
    assert found.records == 2
    assert found.kernel.weights.tolist() == [1 / 8, 0, 3 / 8]
    assert list(found.set_aside.values()) == [[9], [5], [6], [4], [8], [7]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y\n1,2\n3,4\n", {}, "not clear which column.*'x', 'y'"),
        ("dist_a,dist_b\n1,2\n", {}, "not clear which column"),
        ("distance,n,weight\n1,2,3\n", {}, "could be the weights"),
        (CLEAN, {"column": "distanse"}, "did you mean 'distance'"),
        ("1,5\n2,3\n", {}, "decimal comma, or two columns"),
        ("id;distance\na;1,234\nb;12\n", {}, "--decimal"),
        ("id;distance\na;1.5\nb;1,5\n", {}, "mixes decimal marks"),
        ("distance\n3 m\n4 paces\n", {}, "mixes units"),
        ("distance\n2\n4\n", {}, "2 sublattices"),
        ("distance\n0\n0\n", {}, "no row"),
        ("distance\n1\n1e9\n", {}, "larger --spacing"),
        ("seed no distance height\n1 5 101\n2 7 153\n", {}, "4 words.*for 3 columns"),
        ("distance,count\nnear,50\nfar,7\n", {}, "not a number"),
        ("", {}, "no number"),
        (b"\x89PNG\r\n\x1a\n\x00\x01\x02\x03" * 9, {}, "distances.csv"),
        (b"PK\x03\x04 and no more", {}, "xlsx"),
    ],
)
def test_an_unclear_file_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_the_decimal_mark_can_be_given(read):
    content = "id;distance\na;1,234\nb;1\n"
    assert [len(read(content, decimal=mark).kernel.weights) for mark in ",."] == [1, 1234]


def test_a_huge_file_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(table, "LARGEST_FILE", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(CLEAN)


@given(content=st.text('0123456789.,;-\t\n"e distanceNA', max_size=60))
def test_any_text_is_read_or_refused(read, content):
    try:
        assert read(content).kernel.weights.sum() == pytest.approx(0.5)
    except ValueError as error:
        assert "distances.csv" in str(error)


def test_radial_distances_are_projected(read):
    kernel = read("distance\n300\n400\n", radial=True).kernel
    assert kernel.mean_square_distance == pytest.approx((300**2 + 400**2) / 4, rel=1e-3)
    assert kernel.mean_distance == pytest.approx(350 * 2 / np.pi, rel=1e-3)


@pytest.mark.slow
def test_the_interval_has_the_width_of_the_standard_error(read):
    distances = np.random.default_rng(1).geometric(0.3, 3000)
    found = read("distance\n" + "\n".join(map(str, distances)))
    low, high = found.intervals["mean_square_distance"]
    assert high - low == pytest.approx(2 * 1.96 * np.std(distances**2) / np.sqrt(3000), rel=0.2)
    assert not any("longest" in note for note in found.notes)
    outlier = read("distance\n900\n" + "\n".join(map(str, distances)))
    assert any("longest 1 of" in note for note in outlier.notes)


@pytest.mark.slow
def test_the_command_keeps_names_as_text(tmp_path, cli):
    path = tmp_path / "a$\\b{$_%\udcff.csv"  # with a byte that is not UTF-8
    path.write_text("$\\input{x}$ Þ 漢 distance,count\n1,1\n2,30\n", encoding="utf-8")
    finished = cli("kernel", path, "--json", "--spacing", 1, "-o", tmp_path)
    found = json.loads(finished.stdout)
    assert (found["records"], found["deme_size"], found["migration"]) == (2, None, None)
    assert found["mean_square_distance"] == pytest.approx(3.903226)
    assert "warning" not in finished.stderr
    assert r"\input" not in (tmp_path / "fwsym-kernel.tex").read_text()
    assert (tmp_path / "fwsym-kernel.png").stat().st_size > 5000
