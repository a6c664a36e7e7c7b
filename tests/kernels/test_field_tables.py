"""A table is read rightly, or the reader asks and names the option that settles it."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import fwsym
from fwsym.kernels import estimation
from fwsym.kernels.kernel import QUANTITIES

HUNDREDS = [131.5, 420, 207.1, 150, 333.6, 101]
ODD_CELLS = ["distance", "n", "", "max", "0", "1", "2", "3,5", "-99", "1e300", "0-2", ">5", "2 km"]


def lines(text):
    return text.replace("/", "\n") + "\n"


def found(measurement):
    records = measurement.table
    return records.distances.tolist(), records.weights.tolist()


def unweighted(*distances):
    return pytest.approx(list(distances)), [1] * len(distances)


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("distances", [HUNDREDS, [1.5, 22, 3.25, 7, 41, 6]], ids=["large", "small"])
def test_rs_row_names_are_no_part_of_the_distance(read, separator, quote, distances):
    rows = [f"{quote}{row}{quote}{separator}{x}" for row, x in enumerate(distances, 1)]
    assert found(read("\n".join([f"{quote}distance{quote}", *rows]))) == unweighted(*distances)


@pytest.mark.parametrize(
    ("table", "distances", "weights"),
    [
        ('"x"/"4" 124.5/"17" 311', [124.5, 311], None),
        ('"distance"/"1" 12,5/"2" 3/"3" 7,25', [12.5, 3, 7.25], None),
        ("distance/1 234/12 050/3 101", [1234, 12050, 3101], None),
        ("distance (m)/1 234/999", [1234, 999], None),
        ("plant distance/a 1,5/b 2,25/c 3,0", [1.5, 2.25, 3], None),
        ("distance,count/1,40,/2,22,/3,9,", [1, 2, 3], [40, 22, 9]),
        ("distance,weight/1,0.5/2,0.3/3,0.4", [1, 2, 3], [0.5, 0.3, 0.4]),
        ("number,distance/40,1/22,2/22,3", [1, 2, 3], [40, 22, 22]),
        (",distance,number/0,1,40/1,2,22/2,3,9", [1, 2, 3], [40, 22, 9]),
        ("trap,distance,n/A,1,40/B,2,22/C,3,9", [1, 2, 3], [40, 22, 9]),
        ("site,distance,weight/A,1,0.75/B,2,0.25", [1, 2], [0.75, 0.25]),
        ("district,dist_id,DistM/4,7,3/5,9,8", [3, 8], None),
        ("dispersal_year,dispersal/2019,3/2020,8", [3, 8], None),
        ("log_distance,distance,height_cm/1.1,3,20/2.1,8,30", [3, 8], None),
        ("distance,count/0-2,40/2–4,22/4 to 6 m,9/>6,1", [1, 3, 5], [40, 22, 9]),
        ("distance;count/<1;40/1-2,5;22/2,5-5;9", [0.5, 1.75, 3.75], [40, 22, 9]),
        ('distance,n/"(0,2]",40/"(2,4]",22/"(4,Inf]",2', [1, 3], [40, 22]),
        ("distance (m),n/50-150 cm,40/2,22/1e-3 km,1", [1, 2, 1], [40, 22, 1]),
        ("distance/0 - 2/2 - 4/0 - 2", [1, 3, 1], None),
        ("dist,n/(-0.002, 2],40/(2, 4],22", [0.999, 3], [40, 22]),
        (",0/0,3/1,7/2,2/3,12", [3, 7, 2, 12], None),
        ('"","x"/"1",3.2/"2",7.5', [3.2, 7.5], None),
        ("sex distance/14 F 3.2/3 F 7.5", [3.2, 7.5], None),
        ("species distance/Parus major 3.2/Parus ater 7.5", [3.2, 7.5], None),
        ("# A tibble/dist n/<dbl> <int>/1 3 40/2 8 22", [3, 8], [40, 22]),
        ("site,distance/A,3/A,2/A Total,5/B,7/B,1/B Total,8/Grand Total,13", [3, 2, 7, 1], None),
        ("site,distance/A,3/A,2/Mean,2.5/B,7/B,1/Mean,4", [3, 2, 7, 1], None),
        ("id,distance/A,3/B,2/Mean distance (m),2.5/Longest,3/Sample size,2", [3, 2], None),
        ("id,distance/A,3/B,2/C,8/,4.33333", [3, 2, 8], None),
        ("id,distance/max,8/A,3.4/B,2/C,8/Min.,2/SD,3.1/n,3", [3.4, 2, 8], None),
        ("id,distance/A,3/B,2/C,8/Standard deviation,2.6", [3, 2, 8], None),
        ("bird,distance/Max,8/Lea,3/Min,2", [8, 3, 2], None),
        ("towards,distance/N,2/SE,3/N,5/W,1", [2, 3, 5, 1], None),
        ("distance,note/3,/2,/2.5,mean/0.7,sd", [3, 2], None),
        ("distance/3.5/2/8/1/4/18.5", [3.5, 2, 8, 1, 4], None),
        ("distance/1/2/3", [1, 2, 3], None),
        ("kind,Distance_m/a,2/b,80*/c,400 †/d,3**", [2, 80, 400, 3], None),
        ("distance,count/0-2*,40/2-4,22*", [1, 3], [40, 22]),
        ("plant,distance,count/,m,-/A,1.5,12/B,3,9", [1.5, 3], [12, 9]),
        ("plant,distance,n/[-],[m],[–]/A,1.5,12/B,3,9", [1.5, 3], [12, 9]),
        ("distance (km)/1.2/800 m/2.5", [1.2, 0.8, 2.5], None),
        ("distance,count/1,40/2,22/5,9/8,71", [1, 2, 5], [40, 22, 9]),
        ("id,distance/A,3/B,2/C,8//Bin,Frequency/5,2/10,1", [3, 2, 8], None),
    ],
)
def test_a_table_with_one_plausible_reading_needs_no_option(read, table, distances, weights):
    expected = pytest.approx(distances), weights or [1] * len(distances)
    assert found(read(lines(table))) == expected


@pytest.mark.parametrize(
    ("table", "question", "answer", "distances"),
    [
        ("vole,Weight,distance/A,18.5,3/B,41,1", "mass.*--weights", {"weights": "none"}, [3, 1]),
        ("weight,distance/18 g,3/41 g,1", "mass.*--weights", {"weights": "none"}, [3, 1]),
        ("number,sex,distance/101,f,3/7,m,1", "identifier", {"weights": "none"}, [3, 1]),
        ("number,distance/52,3/17,1/99,8", "identifier", {"weights": "none"}, [3, 1, 8]),
        ("distance,n/3,1/1,2/8,3/2,4", "identifier", {"weights": "none"}, [3, 1, 8, 2]),
        (
            "distance,seeds/1,40/2,22/3,9/5,1",
            "'seeds' may count",
            {"weights": "none"},
            [1, 2, 3, 5],
        ),
        ("distance,seeds/0-2,4/2-4,9", "'seeds' may count", {"weights": "none"}, [1, 3]),
        *(
            (f"distance,{name}/1,4/2,22/5,9/9,1", "--weights", {"weights": "none"}, [1, 2, 5, 9])
            for name in ("No. of seeds", "Count (per m2)", "Count (no.)", "Cumulative count")
        ),
        ("distance,flies/1,40/2,9/1,31/2,7", "may count", {"weights": "none"}, [1, 2, 1, 2]),
        (
            ",distance/2,40/1,22/5,9/9,4",
            "may count",
            {"column": 1, "weights": "none"},
            [2, 1, 5, 9],
        ),
        ("distance,seed_count/1,4/2,2/1,9/2,1", "may count", {"weights": "none"}, [1, 2, 1, 2]),
        (
            "distance,Count,/,male,female/1,9,8/2,6,7/3,2,1/5,1,0",
            "'Count female'",
            {"weights": "none"},
            [1, 2, 3, 5],
        ),
        ("distance,N,E,S,W/1,9,8,7,6/2,3,4,2,1", "something else", {"weights": "none"}, [1, 2]),
        ("bird,freq,distance/A,1144,3/B,1034,1", "transmitter", {"weights": "none"}, [3, 1]),
        (
            "distance,,Bin,Frequency/3,,5,3/1,,,/2,,,",
            "another table",
            {"weights": "none"},
            [3, 1, 2],
        ),
        (
            "Row Labels,Count of Distance/0-2,9/2-4,4",
            "--column",
            {"column": 1, "weights": "none"},
            [1, 3],
        ),
        (
            "distance/(0, 2]   9/(2, 4]   4",
            "one name fewer",
            {"header": 0, "column": 1, "weights": "none"},
            [1, 3],
        ),
        ("bird,disturbance,moved/A,1,14/B,3,5", "--column", {"column": "moved"}, [14, 5]),
        ("distance_to_road,moved_m/1,14/3,5", "--column", {"column": 2}, [14, 5]),
        ("nearest_neighbour_distance,d/1,14/3,5", "--column", {"column": 2}, [14, 5]),
        ("distance,,Bin,Frequency/3,,5,2/1,,9,0", "another table", {"weights": "none"}, [3, 1]),
        ("stem_radius,flight/1,14/3,5", "--column", {"column": 2}, [14, 5]),
        ("distance_class,flight/1,14/2,5", "--column", {"column": 2}, [14, 5]),
        ("bird,year/A,2019/B,2020", "--column", {"column": 2}, [2019, 2020]),
        ("\t71\t72/81\t2\t5/82\t3\t1", "--header 1", {"header": 1, "column": "71"}, [2, 3]),
        ("plot,2019,2020/A,2,5/B,3,1", "--header 1", {"header": 1, "column": 2}, [2, 3]),
        ("tray,1,2,3/A,2,5,4/B,3,1,4", "--header 1", {"header": 1, "column": "1"}, [2, 3]),
        ("A,1,2,3/B,2,5,4/C,3,1,4", "--header 0", {"header": 0, "column": 2}, [1, 2, 3]),
        ("distance/7 124/3 311", "--separator", {"separator": "none"}, [7124, 3311]),
        ("distance/1,5/2,25/3,2", "--decimal ,", {"decimal": ","}, [1.5, 2.25, 3.2]),
        ("distance/1,5/2,24/3,7", "--separator ,", {"separator": ","}, [5, 24, 7]),
        (
            "oak 1,5/ash 2,25/elm 3,0/yew 4,0",
            "--separator space",
            {"separator": "space"},
            [1.5, 2.25, 3, 4],
        ),
        ("plant,distance/a,1,5/b,2,25", "one name fewer", {"header": 0, "column": 2}, [1, 2]),
        ("distance/0/10/30/20", "--spacing 10,", {"spacing": 10}, [10, 30, 20]),
        ("bird,distance (km)/a,4.3 m/b,6.8 m/c,13 m", "--unit km", {"unit": "km"}, [4.3, 6.8, 13]),
        ("bird,distance (km)/a,4.3 m/b,6.8/c,13", "--unit km", {"unit": "km"}, [4.3, 6.8, 13]),
        ("bird,distance/a,4.3 m/b,6.8 f/c,13 f", "--unit", {"unit": "km"}, [4.3, 6.8, 13]),
        (
            ",701,702,703/702,1.7,0,3.2/703,2.5,3.2,0/705,12.3,10.9,9.4",
            "--header 1",
            {"header": 1, "column": 2},
            [1.7, 2.5, 12.3],
        ),
        (
            ";511;512;515/;0;1;1/512;2;0;3/513;3;3;0/517;12;10;9",
            "--header 1",
            {"header": 1, "column": 2},
            [2, 3, 12],
        ),
    ],
)
def test_a_table_with_two_readings_asks(read, table, question, answer, distances):
    with pytest.raises(ValueError, match=question):
        read(lines(table))
    assert found(read(lines(table), **answer)) == unweighted(*distances)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("Plot,Herb/1,sedge,Distance (m),1,2,4/,,Seeds,20,9,4", {}, "along a row"),
        ("distance,1,2,5/count,20,9,4", {"column": 3}, "along a row"),
        ("site,0-2,2-4,4-8/A,20,9,4/B,7,3,1", {}, "along a row"),
        ("3 8 15 40", {}, "along a row"),
        (
            'Set,Species name,,,,/,,Density (m-2),9.5,4.1,2.2/1,"Roe, C. (2003) Birds move 3 nuts",'
            "Distance (m),5,15,25/,,Density (m-2),40.5,20.2,13.5",
            {},
            "along a row",
        ),
        ("distance/1/2", {"unit": "parsec"}, "unknown unit"),
        ("x_start,y_start,x_end,y_end/0,0,3,4/2,1,2,3", {}, r"coordinates(?!.*--column)"),
        ("id,Lat,Long/1,50.1,3.2/2,50.3,3.1", {}, "coordinates"),
        ("distance,n/0-2,4/02-Apr,3", {}, "made a date"),
        ("distance,n/<5,9/<10,4", {}, "overlap"),
        ("dist_min,dist_max,n/0,5,9/5,10,4", {}, "limits of classes"),
        ("d/1 2 5 10 20/40 22 9 4 1", {}, "along a row"),
        ("a,b/1,2/3,4", {"column": ["a", 1]}, "twice"),
        ("distance/1/2", {"sheet": "A"}, "not a workbook"),
        ("distance/1/2", {"header": 9}, "line 9"),
        ("distance/1/2", {"separator": "ab"}, "separator must be"),
        ("distance/1/2", {"column": 1.5}, "column must be"),
    ],
)
def test_a_table_of_another_shape_is_named(read, table, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines(table), **options)


def test_columns_are_pooled_and_weights_summed(read):
    pooled = read(lines("a_m,b_cm,n/1,400,2/3,,5"), column=["a_m", "b_cm"])
    assert found(pooled) == ([1, 3, 4], [2, 5, 2])
    assert pooled.set_aside == {"no distance": [3]}
    summed = read(lines("distance,2019,2020/1,9,7/2,,6/3,0,0/4,5,-1"), weights=["2019", "2020"])
    assert found(summed) == ([1, 2], [16, 6])
    assert summed.as_dict()["weights"] == "2019 + 2020"
    assert any("counted as 0" in note for note in summed.notes)


def test_what_was_read_and_assumed_is_shown(read):
    table = "ring_id,year,x,y,mass_g,seeds,distance/7,2019,1,5,20,3,4-6/9,2020,2,6,30,8,>9"
    table += "/4,2020,2,6,9,1,1/5,2020,2,6,9,1,1"
    measurement = read(lines(table))
    for shown in (repr(measurement), measurement.latex(), measurement._repr_markdown_()):
        for words in ("column 'distance'", "Distances: 5, 1, 1", "Weights: none", "midpoints"):
            assert words in shown
    assert "to weight them by 'seeds', use" in repr(measurement)
    assert "open class" in repr(measurement)
    assert "arbitrary" in repr(measurement)
    assert not any("arbitrary" in note for note in read(lines(table), spacing=1).notes)
    assert any("κ² by +54%" in x for x in read(lines("distance/1.5/1")).notes)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        ("distance/3.5/2/8/1/4/3.7/2.7", "line 7 on, .* the mean and standard deviation"),
        ("distance/3/2/8/1/5/2/3.5", "line 8 on, .* the mean of"),
        ("distance/3/9999/8/1", r"9999 \(line 3\) .* code"),
        ("distance,count/1,9/,7/,8/2,4/,3/,5", "4 rows have a weight, .* merged"),
        ("distance/3/2/8/1/6/4", None),
        ("distance/3/999/820/1", None),
        ("distance,count/1,9/2,7/,8/3,4", None),
    ],
)
def test_values_that_may_be_no_records_get_a_note(read, table, doubt):
    notes = [x for x in read(lines(table)).table.notes if "weighted" not in x]
    assert [bool(re.search(doubt, note)) for note in notes] == [True] * bool(doubt)


@given(
    rows=st.lists(st.lists(st.sampled_from(ODD_CELLS), min_size=1, max_size=3), max_size=8),
    separator=st.sampled_from(" \t,;"),
)
@example(rows=[["", "0"]], separator=",")
@example(rows=[["1"], ["0-2"], ["2"], ["1e300"], ["3"]], separator=",")
@pytest.mark.filterwarnings("error")
def test_any_table_is_read_or_refused_in_words(read, rows, separator):
    try:
        assert read("\n".join(map(separator.join, rows))).records <= len(rows)
    except ValueError as error:
        assert re.search(r"--\w|no number|transpose|column|line \d", str(error))


def test_the_sheet_is_found_by_its_columns_or_asked_for(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for title, rows in {
        "Traps": [["line", "distance_between_traps"], ["A", 7], ["B", 8]],
        "Snails": [["snail", "moved_m"], ["a", 2], ["b", 5.0], ["c", 1.25], ["d", "7,5"]],
        "Classes": [["distance", "n"], ["0-2", 9], [datetime.datetime(2024, 2, 4), 3]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    with pytest.raises(ValueError, match=r"--sheet.*'Traps'.*'Snails'"):
        fwsym.read_kernel(path)
    for options in ({"column": "moved_m"}, {"sheet": "snails"}, {"sheet": 3}):
        measurement = fwsym.read_kernel(path, **options)
        assert (found(measurement), measurement.table.sheet) == (
            unweighted(2, 5, 1.25, 7.5),
            "Snails",
        )
    with pytest.raises(ValueError, match="made a date"):
        fwsym.read_kernel(path, sheet="Classes")


@given(
    tenths=st.lists(st.integers(1, 20_000), min_size=2, max_size=9),
    separator=st.sampled_from(" \t,;"),
    decimal=st.sampled_from(".,"),
    quote=st.sampled_from(['"', ""]),
    first=st.sampled_from(["", "row names", "subset", "id"]),
)
@example(tenths=[70, 250], separator=",", decimal=".", quote="", first="row names")
def test_a_written_table_is_never_misread(read, tenths, separator, decimal, quote, first):
    distances = [x / 10 for x in tenths]
    # Rows such as 7,7 and 14,2 are, byte for byte, one column with decimal commas too.
    assume((separator, quote, first) != (",", "", "subset") or any(x % 10 for x in tenths))
    cells = [[f"{x:g}".replace(".", "." if separator == "," else decimal)] for x in distances]
    for row, line in enumerate(cells, 1):
        line[:0] = [f"{quote}{row * (7 if first == 'subset' else 1)}{quote}"] * bool(first)
    header = [f"{quote}{name}{quote}" for name in ["id"] * (first == "id") + ["distance"]]
    try:
        measurement = read("\n".join(map(separator.join, [header, *cells])), radial=True)
    except ValueError as error:
        assert "--" in str(error)
    else:
        assert found(measurement) == unweighted(*distances)


def test_quick_intervals_are_those_of_whole_resampled_kernels(read):
    measurement = read(lines("distance,n/1,30/2,20/5,9/11,3"), radial=True, resamples=40)
    discretisation, weights = measurement._discretisation, measurement.table.weights
    draws = estimation._draws(discretisation.groups, weights, 40, 0)
    kernels = [fwsym.Kernel(discretisation.on_lattice(drawn)) for drawn in draws]
    for name in (x.name for x in QUANTITIES):
        values = np.array([getattr(kernel, name) for kernel in kernels], float)
        assert measurement.intervals[name] == pytest.approx(np.nanpercentile(values, [2.5, 97.5]))


@pytest.mark.slow
@pytest.mark.parametrize("longest", [16_001, 120_001])
def test_the_work_of_resampling_does_not_grow_with_the_longest_distance(read, monkeypatch, longest):
    sites = []
    monkeypatch.setattr(estimation, "_transformed", lambda weights: sites.append(len(weights)))
    measurement = read(lines(f"distance/3/8/15/40/95/210/480/1100/{longest}"))
    assert measurement.intervals["mean_square_distance"] is not None
    assert sum(sites) <= estimation.SITES_TRANSFORMED
    assert any("--resamples" in note for note in measurement.notes)


@pytest.mark.slow
@given(st.integers(0, 1000))
def test_an_interval_holds_its_estimate_or_is_left_out(read, seed):
    distances = np.random.default_rng(seed).exponential(70, 144).astype(int) + 1
    measured = read("\n".join(["dist_cm", *map(str, distances)]), resamples=40)
    for name, ends in measured.intervals.items():
        if ends:
            assert ends[0] - 1e-2 <= getattr(measured.kernel, name) <= ends[1] + 1e-2
        elif getattr(measured.kernel, name) and name != "deme_size":
            assert any("no interval is given" in x for x in measured.notes)
