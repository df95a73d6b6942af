"""Time series as loggers, spreadsheets and gauge portals save them."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from flows import channel
from gis_cases import loaded
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ran

from ipm_cli.base.errors import InputError
from ipm_cli.config import parse_config

START = datetime(2024, 1, 12, 23, 30)
TIMES, FLOWS = [0, 900, 1800, 2700], [12.5, 30.25, 80.5, 20.1]


def with_table(path, text, start=START, end=2700, encoding="utf-8", **keys):
    path.write_bytes(text.encode(encoding))
    config = channel({}, {"depth": 1}, 1, left={"inflow": "q(t)"})
    time = {"end": end} | ({"start": start} if start else {})
    return config | {"data": {"q": {"file": str(path), **keys}}, "time": time}


@pytest.fixture
def read(tmp_path):
    def rows(text, **keys):
        config = loaded(with_table(tmp_path / "q.csv", text, **keys))
        notes = [note for table in config.data_tables for note in table.notes]
        rows.said = " ".join([*notes, *config.remarks.notes])
        rows.warnings = config.remarks.warnings
        return config.data["q"].arguments, config.data["q"].values

    return rows


def table(header, row, start=START):
    each = ((start + timedelta(seconds=t), q) for t, q in zip(TIMES, FLOWS, strict=True))
    return "\n".join([header, *(row.format(d=d, q=q, n=n) for n, (d, q) in enumerate(each))])


DATES = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M",
    "%Y/%m/%d %H:%M:%S.000",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M:%S",
    "%-d. %-m. %Y %-H:%M",
    "%d/%m/%Y %H:%M",
    "%d-%m-%Y %H:%M",
    "%-m/%-d/%Y %-I:%M %p",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M",
    "%d-%b-%y %H:%M",
    "%B %d, %Y %H:%M",
    "%a, %d %b %Y %H:%M:%S",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%S",
    "%Y年%m月%d日 %H:%M",
    "%Y-%m-%d|%H:%M",
    "%d.%m.%Y|%H:%M:%S",
    "%Y-%m-%d|%H%M",
    "%Y|%m|%d|%H|%M",
]
NAMES = {0: "time", 1: "date|time", 4: "year|month|day|hour|minute"}


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    first=st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)),
    minutes=st.lists(st.integers(1, 5000), min_size=3, max_size=8),
    values=st.lists(st.integers(-2000, 80_000), min_size=9, max_size=9),
    spelling=st.sampled_from(DATES),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    flags=st.lists(st.booleans(), min_size=6, max_size=6),
)
def test_a_series_reads_back_the_same_in_any_spelling(
    tmp_path_factory, first, minutes, values, spelling, marks, encoding, flags
):
    has_index, has_title, has_flag, is_reversed, is_dos, is_named = flags
    first = first.replace(day=13 + first.day % 15, second=0, microsecond=0)
    times = [0, *(60 * np.cumsum(minutes)).tolist()]
    values = [value / 1000 + 0.0005 for value in values[: len(times)]]
    names = NAMES[spelling.count("|")].split("|")
    rows = [
        [*(first + timedelta(seconds=t)).strftime(spelling).split("|"), f"{v:.4f}"]
        for t, v in zip(times, values, strict=True)
    ][:: -1 if is_reversed else 1]
    rows = [[*row[:-1], row[-1].replace(".", marks[1])] for row in rows]
    rows = [[*names, "Q (m³/s)", *["flag"] * has_flag], *rows]
    rows[2] += ["E"] * has_flag
    rows = [[str(n - 1) * bool(n)] * has_index + row for n, row in enumerate(rows)]
    lines = [marks[0].join(f'"{c}"' if marks[0] in c else c for c in row) for row in rows]
    text = ("\r\n" if is_dos else "\n").join(["Gauge at the mill", ""] * has_title + lines)
    keys = {"columns": [*names, "Q"]} if is_named else {}
    path = tmp_path_factory.getbasetemp() / "series.csv"
    found = loaded(with_table(path, text, first, times[-1], encoding, **keys)).data["q"]
    assert found.arguments == times
    assert found.values == pytest.approx(values, abs=1e-12)


USGS = (
    "# USGS\nagency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s"
)
LOGGER = '"TOA5","Mill","CR1000"\n"TIMESTAMP","RECORD","Q"\n"TS","RN","m3/s"\n"","","Avg"'
ORDINARY = {
    "pandas": (",t,Q\n0,0,12.5\n1,900,30.25\n2,1800,80.5\n3,2700,20.1", {}),
    "side note": ("t,Q,,\n0,12.5,,\n900,30.25,,peak\n,,,checked\n1800,80.5,,3\n2700,20.1", {}),
    "flags": ("t Q flag\n0 12.5\n900 30.25 E\n1800 80.5\n2700 20.1", {}),
    "attached flags": ("t,Q\n0,12.5\n900,30.25E\n1800,80.5*\n2700,20.1", {}),
    "hours": ("time,flow\nhrs,cms\n0,12.5\n.25,30.25\n.5,80.5\n.75,20.1", {"time_unit": "h"}),
    "odd units": ("t,Q\ns,q\n0,12.5\n900,30.25\n1800,80.5\n2700,20.1", {"columns": ["t", "Q"]}),
    "spaces": (table("time Q", "{d} {q}"), {}),
    "spaces, named": (table("date time Q", "{d} {q}"), {"columns": ["date", "time", "Q"]}),
    "no header": (table("", "{d} {q}"), {}),
    "numbered": (table("", "{d:%Y %m %d %H %M} {q}"), {"columns": [1, 2, 3, 4, 5, 6]}),
    "any order": (table("Tag;Monat;Jahr;Stunde;Minute;Q", "{d:%d;%m;%Y;%H;%M};{q}"), {}),
    "station": (table("id;stamp;qn;Q", "  17;{d:%Y%m%d%H%M};3;{q}"), {"columns": ["stamp", "Q"]}),
    "usgs": (table(USGS, "USGS\t0164\t{d:%Y-%m-%d %H:%M}\tEST\t{q}\tA"), {}),
    "logger": (table(LOGGER, '"{d}",{n},{q}'), {"columns": ["TIMESTAMP", "Q"]}),
    "preamble": (table("Ort;Au\nStand;14.01.2024;v2\n\nDatum;Q", "{d:%d.%m.%Y %H:%M};{q}"), {}),
    "german month": (table("Datum;Q", "{d:%d}. Januar {d:%Y %H:%M} Uhr;{q}"), {}),
    "logger, unnamed": (table(LOGGER, '"{d}",{n},{q}'), {}),
    "code first": (table("Date,Station,Q,Quality", "{d},39001,{q},2"), {}),
    "date last": (table("Q,time", "{q},{d}"), {}),
    "from and to": (table("from,to,Q,", "{d},2024-02-20 10:00,{q},"), {}),
    "finnish": (table("Vuosi,Kk,Pv,Klo,Zone,Q", "{d:%Y,%m,%d,%H:%M},UTC,{q}"), {}),
    "brazilian": (table("Data;Hora UTC;Q", "{d:%Y/%m/%d;%H%M} UTC;{q}"), {}),
    "spanish": (table("Año;Mes;Día;Hora;Q", "{d:%Y;%m;%d;%H:%M};{q}"), {"encoding": "cp1252"}),
    "hec": (table("Date,Q", "{d:%d%b%Y %H%M},{q}") + "\nEND OF DATA", {}),
    "buoy": (table("#YY MM DD hh mm H\n#yr mo dy hr mn m", "{d:%Y %m %d %H %M} {q}"), {}),
    "three decimals": (table("t;Q", "{d};{q:.3f}"), {"decimal_mark": "."}),
    "steps": ("Step,Time,Q\n1,0,12.5\n2,900,30.25\n3,1800,80.5\n4,2700,20.1", {}),
    "midnight": (table("t,Q", "{d},{q}").replace("13 00:00", "12 24:00"), {}),
    "clock": (table("t,Q", "{d:%H:%M},{q}"), {}),
    "elapsed": (table("t,Q", "{d:%-H:%M},{q}", datetime(2000, 1, 1)), {"time_unit": "h"}),
    "serial": ("Date,Q\n45303.979167,12.5\n45303.989583,30.25\n45304,80.5\n45304.010417,20.1", {}),
    "unix": ("t,Q\n1705102200,12.5\n1705103100,30.25\n1705104000,80.5\n1705104900,20.1", {}),
}  # fmt: skip


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_gives_the_rows_of_a_clean_one(read, name):
    text, keys = ORDINARY[name]
    assert read(text, **keys) == (TIMES, FLOWS)
    assert not read.warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("d,Q\n12/01/2024 23:30,1\n12/01/2024 23:45,2", {}, "12 January 2024 or 1 Dec.*date_order"),
        ("d,Q\n2024-01-12,1\n2024-02-30,2", {}, "line 3: .* no real date"),
        ("d,Q\n2024-01-12,1\nsoon,2", {}, "line 3: .* not a date"),
        ("d,Q\n2024-01-12 10:00Z,1\n2024-01-13 10:00,2", {}, "line 3: .* time zone"),
        ("d,Q\n2023-01-12,1\n2023-01-13,2", {}, "covers 2023-01-12 .* run lasts 2024-01-12"),
        ("d,Q\n2024-01-12,\n2024-01-13,2\n2024-01-14,3", {}, "line 2: column 2 is empty.*bridge"),
        ("t,Q\n0,1\n9,-999\n20,3", {}, 'line 3: "-999" marks a gap.*bridge'),
        ("t,Q\n0,1\n9,9999.9\n20,3", {}, "line 3: .* marks a gap"),
        ("t,Q\n0,1\n9,-1\n20,3", {"nodata": -1}, "line 3: .* marks a gap"),
        ("site,t,Q\n7,0,1\n7,9,2\n7,20,3", {}, 'repeats.*columns.*"site", "t", "Q"'),
        ("2024,1,12,1\n2024,1,13,2\n2024,1,14,3", {}, 'columns.*"1", "2", "3", "4"'),
        (table("t,rain,temp", "{d},,{q}"), {}, 'which column.*"rain", "temp"'),
        (table("t,Q", "{d},{q}\n{d},7"), {}, "line 3: .* several times.*one station"),
        ("t,Q\n45303,1\n45304,2", {}, "seconds or a date.*time_unit"),
        ("t,Q\n0,1,5\n9,2,5", {}, "decimal commas"),
        ("t H Q\n0 1 2\n9 3\n20 1 2", {}, "line 3: the row has 2 cells"),
        ("t,Q\n0,1\n9,2", {"layer": "h"}, "a table, which has no such key"),
        ("t,Q\n0,1\n9,2", {"time_zone": "Mars/Olympus"}, "no time zone"),
    ],
)
def test_an_unclear_file_gets_a_message_with_its_key(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_keys_settle_what_is_unclear(read):
    assert read("d,Q\n12/01/2024 23:30,1\n12/01/2024 23:45,2", date_order="dmy")[0] == [0, 900]
    assert read("t,Q\n0,1\n9,-999\n12,NA\n15,\n20,3", gaps="bridge") == ([0, 20], [1, 3])
    assert "bridged in 3 of 5 rows" in read.said
    assert read("t,Q\n0,1\n9,-999\n20,3", nodata=[])[1] == [1, -999, 3]
    assert read("t,Q\n45303,1\n45304,2", time_unit="s")[0] == [45303, 45304]
    assert read("t,z\n0,-1200\n9,-999\n20,-700")[1] == [-1200, -999, -700]


def test_a_unit_in_the_header_is_not_passed_over(read):
    assert read("time (min),Q\n0,1\n45,2")[0] == [0, 45]
    assert 'time_unit = "min"' in read.warnings[0]


def test_time_zones_count(read):
    east = START.replace(tzinfo=timezone(timedelta(hours=10)))
    in_utc = table("t,Q", "{d:%Y-%m-%dT%H:%M}Z", START).replace("Z", "Z,1")
    assert read(in_utc, start=east, end=86_400)[0][0] == 36_000
    assert read(table("t (UTC+1),Q", "{d},{q}"), start=east, end=86_400)[0][0] == 32_400
    assert read(table("t,Q", "{d},{q}"), start=east, end=86_400, time_zone="EST")[0][0] == 54_000
    late = {"start": east, "end": 86_400}
    assert read(table("time_utc,Q", "{d},{q}"), **late)[0][0] == 36_000
    assert read(table("Zeitbezug:;MEZ\n\nt;Q", "{d};{q}"), **late)[0][0] == 32_400
    assert read(ORDINARY["usgs"][0], columns=["datetime", "1_00060"], **late)[0][0] == 54_000
    assert read(table("t,Q", "{d},{q}"), start=east)[0] == TIMES
    assert "takes that of time.start" in read.said
    assert read(in_utc)[0] == TIMES
    assert "time.start has no time zone" in read.said


@pytest.mark.parametrize("first", [datetime(2024, 10, 26, 23), datetime(2024, 3, 30, 23)])
@pytest.mark.parametrize("step", [900, 3600])
def test_summer_time_neither_adds_nor_loses_an_hour(read, first, step):
    times, first = list(range(0, 5 * 3600, step)), first.replace(tzinfo=UTC)
    local = [(first + timedelta(seconds=t)).astimezone(ZoneInfo("Europe/Berlin")) for t in times]
    for spelling, keys in (("%F %H:%M", {"time_zone": "Europe/Berlin"}), ("%F %H:%M %Z", {})):
        text = "\n".join(f"{date:{spelling}},1" for date in local)
        assert read(text, start=first, **keys)[0] == times


def test_two_tables_cannot_each_choose_the_start(tmp_path):
    config = with_table(tmp_path / "q.csv", table("t,Q", "{d},{q}"), start=None)
    assert loaded(config).data["q"].arguments == TIMES
    (tmp_path / "r.csv").write_text(table("t,Q", "{d},{q}", START - timedelta(hours=1)))
    with pytest.raises(InputError, match=r"time\.start: t = 0 would be"):
        loaded(config, {"data.r.file": str(tmp_path / "r.csv")})


def test_the_end_and_the_snapshots_may_be_dates(tmp_path):
    config = with_table(tmp_path / "q.csv", table("t,Q", "{d},{q}"), end=datetime(2024, 1, 13, 1))
    found = loaded(config, {"output.times": ["2024-01-13 00:00", 60]})
    assert (found.time.end, found.output.times) == (5400, [60, 1800])
    assert not parse_config(found.to_toml()).differences(found)
    for overrides, message in (
        ({"time.start": None}, "counts from time.start"),
        ({"time.end": "2024-01-12"}, "not after time.start"),
        ({"time.end": "2024-01-14T00:00Z"}, "time.start has none"),
        ({"time.start": "01/02/2024"}, "cannot be told apart"),
    ):
        with pytest.raises(InputError, match=message):
            loaded(config, overrides)


def test_only_the_part_of_a_long_record_that_is_read_is_kept(read):
    dates = (START + timedelta(minutes=15 * n) for n in range(-9000, 9000))
    assert read("\n".join(f"{date},1" for date in dates))[0] == [-900, *TIMES, 3600]


@pytest.mark.parametrize(("between", "depth"), [("linear", 13.5), ("previous", 15), ("next", 12)])
def test_rain_between_rows_brings_its_volume(between, depth):
    storm = {
        "arguments": [0, 1, 4],
        "values": [3, 4, 8 / 3],
        "between": between,
        "time_unit": "min",
    }
    config = channel({"rain": "storm(t)/6e4"}, {"depth": "1 + 0*xi"}, 240) | {
        "data": {"storm": storm}
    }
    assert ran(config, {"domain.cells": 4}).mean == pytest.approx(1 + depth / 1000, rel=1e-10)


@pytest.mark.parametrize(("end", "last", "warned"), [(3300, 5, 0), (9000, 5, 1), (9000, 0, 0)])
def test_a_run_that_outlasts_a_flowing_record_is_warned(read, end, last, warned):
    read(table("time,Q", "{d},{q}").replace("20.1", str(last)), end=end)
    assert ["to 2024-01-13 00:15" in text for text in read.warnings] == [True] * warned
