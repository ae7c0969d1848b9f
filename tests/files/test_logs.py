"""Logs as loggers and spreadsheets save them are read right, or refused with their true cause."""

from datetime import datetime, timedelta

import numpy as np
import pdeblocks as pb
import pytest

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return pb.read_log(tmp_path / "log.csv", **options)

    return read


STEADY = "".join(f"{k},20.{k}5\n" for k in range(5))
# Each has a text, its times, and the values of its column P or else of its last one.
ORDINARY = {
    "thousands, told by another column": ("t;P;T\n0;900;20,5\n1;1.200;21\n", [0, 1], [900, 1200]),
    "decimals, told by another column": ("t;P;T\n0;900;20.5\n1;1.200;21\n", [0, 1], [900, 1.2]),
    "quoted thousands": ('t,P\n0.5,900\n1.5,"1,200"\n', [0.5, 1.5], [900, 1200]),
    "a mark for each column": ("t;P\n0.5;1,5\n1.5;2,5\n", [0.5, 1.5], [1.5, 2.5]),
    "three decimals throughout": ("t\tP\n0\t20.125\n1\t20.250\n", [0, 1], [20.125, 20.25]),
    "Swiss thousands": ("t;P\n0;900.5\n1;1'200.5\n", [0, 1], [900.5, 1200.5]),
    "spaces and decimal commas": ("0 1,5\n1 2,5\n", [0, 1], [1.5, 2.5]),
    "aligned columns": ("Time (s)   P [W]\n   0.0    1.\n  10.0   -2e3\n", [0, 10], [1, -2000]),
    "commas and spaces": ("t, P\n0, 1\n2, 3\n", [0, 2], [1, 3]),
    "bars": ("t | P\n0 | 1\n2 | 3\n", [0, 2], [1, 3]),
    "a last line with another separator": ("t,P\n0,1\n2,3\nend; 2 rows\n", [0, 2], [1, 3]),
    "a number in the preamble": ("Serial,12345\nt,P\n0,1\n2,3\n", [0, 2], [1, 3]),
    "only numbers in the preamble": ("17,4\n2025-03-01,12:00\nt,P\n0,1\n2,3\n", [0, 2], [1, 3]),
    "a preamble and no word for time": ("17,4\nx,P\n0,1\n2,3\n", [0, 2], [1, 3]),
    "a long preamble": ("Gain,1,2\nOffset,3,4\nRange,0,9\nt,P,T\n0,1,5\n2,3,5\n", [0, 2], [1, 3]),
    "a preamble and no headings": ("Serial: 12345\n0,1\n2,3\n", [0, 2], [1, 3]),
    "a comment and no headings": ("# by me, today\n0,5,1\n2,5,3\n", [0, 2], [1, 3]),
    "headings behind a hash": ("# Oven 7\n# P,t\n1,0\n3,2\n", [0, 2], [1, 3]),
    "numpy's headings": ("# P t\n1.0e+00 0.0e+00\n3.0e+00 2.0e+00\n", [0, 2], [1, 3]),
    "a row of units": ("Zeit;P\nmin;W\n0;1\n2;3\n", [0, 120], [1, 3]),
    "units and no word for time": ("x,P\n[ms],[W]\n0,1\n500,3\n", [0, 0.5], [1, 3]),
    "a unit in the heading": ("time_ms,P\n0,1\n500,3\n", [0, 0.5], [1, 3]),
    "hours": ("Elapsed Time (h),P\n0,1\n2,3\n", [0, 7200], [1, 3]),
    "an index": ("index,time,P\n0,0,1\n1,0.5,3\n", [0, 0.5], [1, 3]),
    "the index of pandas": (",t,P\n0,5,1\n1,7,3\n", [5, 7], [1, 3]),
    "a hash as the index's heading": ("#,Time,P\n1,5,1\n2,7,3\n", [5, 7], [1, 3]),
    "a temperature before the time": ("T,t,P\n20,0,1\n19,2,3\n", [0, 2], [1, 3]),
    "another time": ("x,dead time,P\n0,9,1\n2,9,3\n", [0, 2], [1, 3]),
    "a label in each row": ("unit,t,P\nA,0,1\nA,2,3\n", [0, 2], [1, 3]),
    "a footer": ("t,P\n0,1\n2,3\n\nMean,2\nMax,3\n# 2 rows\n", [0, 2], [1, 3]),
    "a restart": ("t,P\n0,1\npaused\nt,P\n# 1,9\n2,3\n", [0, 2], [1, 3]),
    "a ruled line": ("t  P\n--  --\n0  1\n2  3\n", [0, 2], [1, 3]),
    "a row that lacks a cell": ("t,P\n0,1\n2,3\n3", [0, 2], [1, 3]),
    "a row that ends at its separator": ("t,P\n0,1\n2,3\n3,", [0, 2], [1, 3]),
    "half a number": (f"t,P\n{STEADY}5,2", range(5), 20.05 + 0.1 * np.arange(5)),
    "no last line end": ("t,P\n0,0.5\n2,3", [0, 2], [0.5, 3]),
    "a loss of power": ("t,P\n0,1\n2,3\n\0\0", [0, 2], [1, 3]),
    "quoted notes": ('t,P,note\n0,1,"a, b\n3,4"\n2,3,"done; shut"\n', [0, 2], [1, 3]),
    "a note with no heading": ("t,P\n0,1,start\n2,3\n", [0, 2], [1, 3]),
    "a step": ("t,P\n0,0\n1,0\n1,40\n", [0, 1, 1], [0, 0, 40]),
    "gaps": ("t,P\n0,#N/A\n1,\n2,NaN\n3,OVER\n4,1\n5,2\n", range(6), [NAN] * 4 + [1, 2]),
    "a gap in the first column": ("P,t\n1,0\n#N/A,1\n#DIV/0!,2\n", [0, 1, 2], [1, NAN, NAN]),
    "a gap in the time": ("t,P\n0,1\n#N/A,2\n2,3\n", [0, NAN, 2], [1, 2, 3]),
    "ISO dates": ("t,P\n2025-03-01 23:59:59,1\n2025-03-02 00:00:01,3\n", [0, 2], [1, 3]),
    "summer time": ("2025-03-30T01:59:59+01:00,1\n2025-03-30T03:00:01+02:00,3\n", [0, 2], [1, 3]),
    "a day above 12": ("13.03.2025 23:59:59,5;1\n14.03.2025 00:00:01,0;3\n", [0, 1.5], [1, 3]),
    "American dates": ("3/13/25 11:59:59 PM,1\n3/14/25 12:00:01 AM,3\n", [0, 2], [1, 3]),
    "one day, in either order": ("01/02/2025 10:00,1\n01/02/2025 10:01,3\n", [0, 60], [1, 3]),
    "a month's name": ("28-Feb-2025 23:59:59,1\n01-Mar-2025 00:00:01,3\n", [0, 2], [1, 3]),
    "two columns": ("Date,Time,P\n2025-03-01,10:00,1\n2025-03-02,10:00,3\n", [0, 86400], [1, 3]),
    "days as numbers": ("Date,Time,P\n45729,23:59,1\n45730,00:01,3\n", [0, 120], [1, 3]),
    "only days": ("Date,P\n0.5,1\n1,3\n", [43200, 86400], [1, 3]),
    "a clock at midnight": ("Time,P\n23:59:59.5,1\n00:00:01.0,3\n", [0, 1.5], [1, 3]),
    "minutes and seconds": ("Time (mm:ss),P\n00:30,1\n01:00,3\n", [0, 30], [1, 3]),
    "a preamble and dates": (
        "Serial 1\nt,P\n2025-03-01 10:00:00,1\n2025-03-01 10:01:00,3\n",
        [0, 60],
        [1, 3],
    ),
    "half a date": (
        "t,P\n2025-03-01 10:00,1\n2025-03-01 10:01,3\n2025-03-01 10:0",
        [0, 60],
        [1, 3],
    ),
    "a hash and empty columns": ('"#","Time","P","Stop"\n1,0,1,\n2,10,3,Logged\n', [0, 10], [1, 3]),
    "the word time in a preamble": ("Mode\tTime\nX_Value\tP\n0\t1\n0.1\t3\n", [0, 0.1], [1, 3]),
    "a hot temperature": ("T_h,time,P\n20,0,1\n21,2,3\n", [0, 2], [1, 3]),
    "t for a temperature": ("t [°C];Zeit [s];P\n20;0;1\n21;2;3\n", [0, 2], [1, 3]),
    "a date and seconds": ("Date,Time (s),P\n2025-03-01,0,1\n2025-03-01,2,3\n", [0, 2], [1, 3]),
    "a weekday": (
        "Date,Day,Time,P\n2025-03-13,Thu,10:00,1\n2025-03-14,Fri,11:00,3\n",
        [0, 9e4],
        [1, 3],
    ),
    "a column of ms": ("Time,ms,P\n10:00:00,0,1\n10:00:00,50,3\n", [0, 0.05], [1, 3]),
    "a column of AM and PM": ("Time,,P\n10:00,AM,1\n11:00,PM,3\n", [0, 46800], [1, 3]),
    "an index and another word": ("No,Process Time,P\n1,0,1\n2,10,3\n", [0, 10], [1, 3]),
    "a name and dates": (
        "id,P,changed\na,1,2025-03-01T10:00Z\na,3,2025-03-01T10:01Z\n",
        [0, 60],
        [1, 3],
    ),
    "R's row names": ('"Time..min." "P"\n"1" 0 1\n"2" 2 3\n', [0, 120], [1, 3]),
    "dates between spaces": (
        "time P\n2025-03-01 10:00 1\n2025-03-02 10:00 3\n",
        [0, 86400],
        [1, 3],
    ),
    "tabs and spaces": ("0 1\n1\t2\n2\t3\n3 4\n", range(4), [1, 2, 3, 4]),
    "a Russian error": ("P;t\n1;0\n#Н/Д;1\n#ЗНАЧ!;2\n", range(3), [1, NAN, NAN]),
    "mostly out of range": ("t,P\n0,OVER\n1,OVER\n2,3\n", range(3), [NAN, NAN, 3]),
    "comments after numbers": ("t,P\n0,1 # start\n2,3 # end\n", [0, 2], [1, 3]),
    "an open quote": ('"t","P"\n"0","1"\n"2","3"\n"3","3', [0, 2], [1, 3]),
    "a summary": ("t,P\n0,1\n2,3\n\nMin,Max\n1,3\n", [0, 2], [1, 3]),
    "half a character": ("t\tP\n0\t1\n2\t3\n4\t".encode("utf-16")[:-1], [0, 2], [1, 3]),
    "Windows": ("t;P [°C]\r\n0;1,0\r\n2;3,0\r\n".encode("cp1252"), [0, 2], [1, 3]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_log_is_read(name, read):
    text, times, values = ORDINARY[name]
    log = read(text)
    assert log.time == pytest.approx(list(times), nan_ok=True)
    assert log["P" if "P" in log else -1] == pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message", "option", "right"),
    [
        ("t;P\n0;900\n1;1.200\n", "decimal", {"decimal": ","}, [1, 1200]),
        ("t;P\n0;1.100\n1;1.200\n", "decimal", {"decimal": "."}, [1, 1.2]),
        ("t\tP\n0\t900\n1\t1,200\n", "decimal", {"decimal": "."}, [1, 1200]),
        ("t\tP\n0\t900\n1\t1.200\n", "decimal", {"decimal": ","}, [1, 1200]),
        ("1 100,5\n2 200,5\n", "separator", {"separator": " "}, [2, 200.5]),
        ("01/02/2025 23:59,1\n02/02/2025 00:01,3\n", "swapped", {"date_order": "dmy"}, [120, 3]),
        ("25-03-01 23:59,1\n25-03-02 00:01,3\n", "swapped", {"date_order": "ymd"}, [120, 3]),
        ("name,x,P\nA,0,1\nB,2,3\n", "Name the time", {"time": "x"}, [2, 3]),
    ],
)
def test_what_the_file_cannot_settle_is_refused_until_it_is_said(
    text, message, option, right, read
):
    with pytest.raises(pb.LogFileError, match=f"log.csv.*{message}"):
        read(text)
    log = read(text, **option)
    assert [log.time[-1], log[-1][-1]] == right


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# note\nt,P\n0,1\n2,1\n1,1\n", "runs back at line 5, from 2 to 1"),
        ("10:00:05,1\n10:00:04,1\n", "runs back at line 2"),
        ("t;P\n0;1,5\n1;2.5\n", "line 3 has 2.5"),
        ("t,P\n0,1,5\n1,2,5\n", "more columns than its headings"),
        ('t,P,note\n0,1,"open\n1,2,\n2,3,\n', "line 2 opens a quote"),
        ("t,P\n0,1\n1,2\nchannel,mean\n2,1.5\n", "line 4 has only text"),
        ("2025-02-28,1\n2025-02-30,1\n", "line 2 has 2025-02-30"),
        ("t,P\n0,1\n1,2\nt,P,T\n2,3,20\n3,4,21\n", "more columns|only text"),
        ('t,P,note\n0,1,on\n1,2,"\n2,3,"\n3,4,off\n', "line 3 opens a quote"),
        ("t   P   T\n0   1   20\n1       21\n2   3   22\n", "line 3 lacks a cell"),
        ("Zeit;P\n13. Mär 2025 10:00;1\n13. Mär 2025 10:01;3\n", "no number, date or clock"),
        ("0,1;\n1,2;\n", "say the separator"),
        ("t,P\n", "no row of numbers"),
        ("", "no row of numbers"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_faulty_log_is_refused_with_its_cause(text, message, read):
    with pytest.raises(pb.LogFileError, match=message):
        read(text)


def test_columns_come_by_heading_or_place_and_the_notes_say_what_was_done(read):
    log = read("Oven 7\nt [min];T [°C];note\n0;20,5;on\n1;#NV;\n2".encode("cp1252"))
    assert log.columns == ("t [min]", "T [°C]", "note") and log.units == ("min", "°C", "")
    assert log["T"] is log["T [°C]"] is log[1] and list(log["note"]) == ["on", ""]
    assert (len(log), list(log.lines), list(log[0])) == (2, [3, 4], [0, 1])
    for words in ("Windows", "semicolons", "Line 1", "line 5, was cut off", "min", "gap"):
        assert words in repr(log)
    frame = log.to_pandas()
    assert list(frame.index) == [0, 60] and frame["T [°C]"].isna().tolist() == [False, True]
    with pytest.raises(pb.LogFileError, match="Did you mean 'note'"):
        log["nose"]


@pytest.mark.parametrize("seed", range(60))
def test_a_log_in_a_random_dialect_gives_back_its_numbers(seed, read):
    rng = np.random.default_rng(seed)
    separator, decimal = [",.", ";,", ";.", "\t.", "\t,"][rng.integers(5)]
    times = np.cumsum(rng.integers(1, 4000, 30))
    values = np.round(rng.normal(0, 10.0 ** rng.integers(5), (30, 2)), 2)
    layout = rng.choice(["", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
    marks = str.maketrans(".,", ",." if decimal == "," else ".,")
    style = ",.2f" if rng.random() < 0.5 else ".2f"

    def cell(value):
        text = format(value, style).translate(marks)
        return f'"{text}"' if separator in text else text

    rows = [["No", "Time", "P", "T"]]
    for k, (t, row) in enumerate(zip(times.tolist(), values, strict=True)):
        stamp = datetime(2024, 2, 28, 20) + timedelta(seconds=t)
        rows.append([str(k), stamp.strftime(layout) if layout else str(t), *map(cell, row)])
    rows = [["Serial", "1234"]] * rng.integers(3) + rows + [["Sum", "", "1"]] * rng.integers(2)
    text = "".join(separator.join(row) + "\r\n" for row in rows)
    log = read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert np.array_equal(log.time, times - (times[0] if layout else 0))
    assert np.array_equal(np.transpose([log["P"], log["T"]]), values)


METER = """format = 2
connect = [{{ from = "u", to = "meter.input" }}, {{ from = "meter.output", to = "y" }}]
blocks.meter = {{ kind = "ode", A = 0, B = 1, C = 1 }}
[simulation]
t_end = 2
inputs.u = {{ file = "log.csv"{keys} }}
"""


@pytest.fixture
def integral(tmp_path):
    """Return the integral from 0 to 2 of a log that a plant file reads."""

    def integral(text, keys=""):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        (tmp_path / "p.toml").write_text(METER.format(keys=keys), "utf-8")
        return pb.read_plant_file(tmp_path / "p.toml").simulate()["y"][0, -1]

    return integral


@pytest.mark.parametrize(
    ("text", "keys", "right"),
    [
        ("t;P;T\n0;900;20,5\n1;1.200;21,5\n2;1.500;22,5\n", ', values = "P"', 2400),
        ("t;P\n0;900\n1;1.200\n2;1.500\n", ', decimal = ","', 2400),
        ("t;P;Q\n0;1;900\n2;3;1.200\n", ", values = 2", 4),  # Q is unclear, and not needed
        ("t,P,T\n0,1,5\n2,3,", ", values = 2", 4),  # the cut row has all that is needed
        ("0,1\n1,2,20\n2,3,21\n", ", values = 2", 4),
        ("n,T_min\n0,1\n2,3\n", "", 4),
        ("t,P\n0,0\n1,0\n1,40\n2,40\n", "", 40),
        ("t,P\n0,0\n1,0\n1,40\n2,9\n", ", hold = true", 40),
        ("index,time,P,note\n0,0,1,\n1,0.5,1,\n2,1,3,on\n3,2,3,\n", "", 4.5),
        ("Date,Time,P\n2025-03-01,23:59:59,1\n2025-03-02,00:00:01,3\n", "", 4),
        ("t [ms],P\n0,1\n2000,3\n", ", seconds = true", 4),
        ("t [min],P\n0,1\n2,3\n", ", seconds = false", 4),
    ],
)
def test_a_plant_file_reads_a_log_in_the_same_way(text, keys, right, integral):
    assert integral(text, keys) == pytest.approx(right)


@pytest.mark.parametrize("row", ["1,#N/A", "#N/A,2", "1,", "#N/A,#N/A"])
def test_an_input_with_a_gap_is_refused_with_its_row(row, integral):
    with pytest.raises(pb.PlantFileError, match="line 3 has a gap"):
        integral(f"t,P\n0,1\n{row}\n2,3\n")


def test_a_plant_file_keeps_the_unit_of_a_logs_time_and_says_so(integral):
    with pytest.warns(pb.InputWarning, match="are in min"):
        assert integral("t [min],P\n0,1\n2,3\n") == pytest.approx(4)


@pytest.mark.parametrize("rows", ["1700000000,1\n1700000002,3", "0,1\n0.5,1\n1,1"])
def test_a_run_outside_its_log_is_warned_of(rows, integral):
    with pytest.warns(pb.InputWarning, match="from t = 0 to 2, but the table log.csv for 'u'"):
        assert integral(f"t,P\n{rows}\n") == pytest.approx(2)


def test_a_typed_table_may_end_early_but_not_miss_the_run():
    graph = pb.CouplingGraph().connect("u", "y")
    step = pb.table([0, 1, 1], [0, 2, 5])
    assert pb.simulate(graph, [0.5, 1, 9], inputs={"u": step})["y"][0] == pytest.approx([1, 5, 5])
    with pytest.warns(pb.InputWarning, match="only from 100 to 200"):
        pb.simulate(graph, 9.0, inputs={"u": 1 + 2 * pb.table([100, 200], [0, 1])})


@pytest.mark.parametrize(
    ("rows", "last", "keys", "message"),
    [
        (2_000_000, "", "", "limit of 100,001 rows"),
        (3, "3" + ",1" * 2000, "", "limit of 60"),
        (3, "", f", values = {[2] * 1000}", "limit of 60"),
    ],
    ids=["rows", "cells", "picks"],
)
def test_a_huge_table_is_refused_with_its_limit(rows, last, keys, message, integral):
    with pytest.raises(pb.PlantFileError, match=message):
        integral("0,1\n" * rows + last, keys)
