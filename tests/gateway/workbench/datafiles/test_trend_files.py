"""One small step test, written in many ways. Each gives the same arrays, or says why not."""

import zipfile
from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gateway.system.errors import InputError
from gateway.workbench.datafiles.roles import OUT, PV, Role
from gateway.workbench.datafiles.spelling import Spelling
from gateway.workbench.datafiles.trend import Timing, read_trend

SECONDS = np.arange(40) * 10.0
U = np.where(SECONDS < 60, -20.5, 30.25)
Y = np.round(1200.25 + 7.77 * np.arange(40), 2)
START = datetime(2024, 3, 12, 23, 57, 20)
MOMENTS = [START + timedelta(seconds=each) for each in SECONDS]


def lines(row="{t:g},{u},{y}", head="time,u,y"):
    rows = [
        row.format(t=t, d=d, u=u, y=y) for t, d, u, y in zip(SECONDS, MOMENTS, U, Y, strict=True)
    ]
    return [head, *rows] if head else rows


def text(*arguments, **named):
    return "\n".join(lines(*arguments, **named))


def stamped(stamp):
    return "\n".join(
        ["time;u;y", *(f"{stamp(d)};{u};{y}" for d, u, y in zip(MOMENTS, U, Y, strict=True))]
    )


def edited(changes, *arguments):
    return "\n".join(changes.get(n, line) for n, line in enumerate(lines(*arguments), 1))


@pytest.fixture
def read(tmp_path):
    def read(content, input_=None, output=None, timing=None, **spelling):
        path = tmp_path / "trend.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        roles = [Role("--output", output, PV), Role("--input", input_, OUT, held=True)]
        return read_trend(path, roles, timing or Timing(), Spelling(**spelling))

    return read


def assert_clean(trend):
    assert trend.time == pytest.approx(SECONDS, abs=1e-3)
    assert trend.signals["input"].tolist() == U.tolist()
    assert trend.signals["output"].tolist() == Y.tolist()


def summer_time(moment):
    zone = timezone(timedelta(hours=2 if moment.day == 12 else 1))
    return moment.replace(tzinfo=timezone(timedelta(0))).astimezone(zone)


FORMS = {
    "tabs": text().replace(",", "\t"),
    "bars and old line ends": text().replace(",", "|").replace("\n", "\r"),
    "aligned": text("{t:8.1f} {u:9} {y:10}", "# Time (s)  Valve [%]  Level (mm)"),
    "spaces and stamps": text("{d} {u} {y}", " time u y"),
    "spaces and decimal commas": text("{t} {u} {y}", None).replace(".", ","),
    "semicolons and decimal commas": text("{t};{u};{y:.3f}", "t;u;y").replace(".", ","),
    "quoted thousands": text('{t},{u},"{y:,}"'),
    "thousands points": text("{t};{u};{y:_}", "t;u;y").replace(".", ",").replace("_", "."),
    "units in cells": text("{t:g} s,{u}%,{y} mm").replace("-", "\u2212"),
    "declared separator": "sep=:\n" + text().replace(",", ":"),
    "no header": text(head=None),
    "title without header": "Step test of 12 March\n" + text(head=None),
    "titles and units": text(head="Report,,\nExported,2024-03-13,2\n\ntime,u,y\ns,%,mm"),
    "a title that ends in a unit": text(head="Test over two days\ntime,u,y"),
    "a date that never changes": text("2024-03-12,{t},{u},{y}", "date,time,u,y"),
    "groups above names": text(head="When,Signals,\ntime,u,y"),
    "unknown names, reversed": text("{y},{u},{t}", "Füllstand,Ventil,Zeit"),
    "a row number and remarks": "\n".join(
        f"{n or ''},{line},ok" for n, line in enumerate(lines(head="time,a,b"))
    ),
    "a loop's names": text(
        "{t},{y},50,{u},manual", "time,LIC-1.pv,LIC-1.setpoint,LIC-1.out,LIC-1.mode"
    ),
    "output beside pv": text(head="time,output,pv"),
    "empty rows and columns": text(",{t},{u},{y},\n\n,,,,", ",time,u,y,"),
    "newest first": "\n".join(["time,u,y", *lines(head=None)[::-1]]),
    "parts swapped": "\n".join(lines(head=None)[25:] + lines(head=None)[:25]),
    "overlapping exports": "\n".join(lines()[:30] + lines()[:1] + lines()[15:]),
    "each row twice": text("{t},{u},{y}\n{t},{u},{y}"),
    "a row for each value": text("{t},{u},\n{t},,{y}"),
    "a total": text() + "\nTotal,1,2",
    "date and time apart": text("{d:%d.%m.%Y},{d:%H:%M:%S},{u},{y}", "Date,Time,u,y"),
    "a time for each signal": text("{d},{u},{d},{y}", "t1,u,t2,y"),
    "long": text("{d},TV1,{u},Good\n{d},TT1,{y},Good", "Timestamp,Tag,Value,Quality"),
    "long, by tag": text("u,{t},{u}", "name,time,value") + "\n" + text("y,{t},{y}", None),
    "long, no header": text("{t},TV1,{u}\n{t},TT1,{y}", None),
    "minutes": stamped(lambda d: (d - START).total_seconds() / 60).replace("time", "Time [min]"),
    "milliseconds below the name": text("{t:g}000,{u},{y}", "time,u,y\nms,%,mm"),
    "epoch": stamped(lambda d: (d - datetime(1970, 1, 1)).total_seconds()),
    "epoch milliseconds": stamped(
        lambda d: (d - datetime(1970, 1, 1)) // timedelta(milliseconds=1)
    ),
    "serial days": stamped(lambda d: (d - datetime(1899, 12, 30)) / timedelta(days=1)),
    "offsets that change": stamped(lambda d: summer_time(d).isoformat()),
    "offsets after other dates": stamped(lambda d: f"{summer_time(d):%d/%m/%Y %H:%M:%S %z}"),
    "stamps cut to minutes": stamped(lambda d: f"{d:%m/%d/%Y %H:%M}"),
}
for spelling in (
    *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"),
    *("%d.%m.%Y %H:%M:%S,000", "%d-%b-%y %H:%M:%S", "%B %d, %Y %H:%M:%S", "%a %b %d %H:%M:%S %Y"),
    *("%Y%m%d%H%M%S", "%H:%M:%S", "%M:%S.0", "%Y年%m月%d日 %H:%M:%S"),
):
    FORMS[spelling] = stamped(lambda d, spelling=spelling: d.strftime(spelling))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Höhe °") for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("cp1251", "Температура"),
        ("gb18030", "测量值,设定值"),
        ("cp932", "バルブ開度"),
    ],
)
def test_encodings(read, encoding, name):
    assert_clean(read(text(head=f'time,u,"{name}"').encode(encoding), output=name))


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    return book


@pytest.mark.parametrize(
    "times", [MOMENTS, [d - START for d in MOMENTS], [d.time() for d in MOMENTS]]
)
def test_workbooks(read, times):
    book = workbook([["Title"], [], ["time", "u", "y"], *zip(times, U, Y, strict=True)])
    assert_clean(trend := read(book))
    assert "'Data'" in trend.notes[0]
    assert_clean(read(book, sheet="2"))
    with pytest.raises(InputError, match="no sheet 'x'; it has 'Sheet', 'Data'"):
        read(book, sheet="x")


@pytest.mark.parametrize("separator", [",", " "])
def test_bad_cells_are_dropped_and_counted(read, separator):
    changes = {2: "0,-20.5,Bad", 9: "70,30.25,I/O Timeout", 10: "80,Bad Input,5", 12: "?,1,1"}
    trend = read(edited(changes | {20: "180,30.25,1,2"}).replace(",", separator))
    assert trend.dropped == [2, 9, 10, 12, 20]
    good = np.isfinite(trend.signals["input"] + trend.signals["output"])
    assert trend.signals["output"][good].tolist() == np.delete(Y, [0, 7, 8, 10, 18]).tolist()
    assert "5 dropped (lines 2, 9, 10, 12, 20)" in trend.summary()
    assert "time = time, output = y, input = u" in trend.summary()


def test_an_empty_input_holds_and_a_repeated_time_keeps_its_last_row(read):
    trend = read(edited({5: f"30,,{Y[3]}", 8: f"60,-20.5,0\n60,30.25,{Y[6]}"}))
    assert_clean(trend)
    assert trend.dropped == [8]


def test_tags_of_a_long_table_need_no_common_times(read):
    rows = ["time,tag,value,quality", "0,TV,1,Good", "15,TV,2,Good", "3,FT,9,Good", "4,FT,9,Good"]
    rows += ["5,TT,7,Good", "10,TT,0,Bad", "20,TT,8,Good"]
    trend = read("\n".join(rows), "tv", "tt")
    assert trend.time.tolist() == [0, 5, 10, 15, 20]
    assert trend.signals["input"].tolist() == [1, 1, 1, 2, 2]
    np.testing.assert_equal(trend.signals["output"], [np.nan, 7, np.nan, np.nan, 8])
    assert (trend.dropped, "'FT'" in trend.notes[0]) == ([7], True)


def test_one_loop_of_several(read):
    content = text("{t},1,{y},2,{u}", "time,A.pv,B.pv,A.out,B.out")
    assert_clean(read(content, output="b.PV"))
    assert_clean(read(content, input_="5"))
    with pytest.raises(InputError, match=r"give --output; it may be any of 2 'A\.pv', 3 'B\.pv'"):
        read(content)


@pytest.mark.parametrize(
    ("form", "start", "end"),
    [
        ("tabs", "60", "+2min"),
        ("minutes", "1", "2"),
        ("%d/%m/%Y %H:%M:%S", "12/03/2024 23:58:20", "23:59:20"),
        ("%m/%d/%y %I:%M:%S %p", "60", "2024-03-12 23:59:20"),
        ("offsets that change", "2024-03-13 01:58:20", "2024-03-12T23:59:20Z"),
    ],
)
def test_a_window(read, form, start, end):
    trend = read(FORMS[form], timing=Timing(start=start, end=end))
    assert trend.signals["output"].tolist() == Y[6:13].tolist()
    assert trend.before["input"] == -20.5


def test_what_is_ambiguous_names_the_option_that_settles_it(read):
    commas = "t;u;y\n" + "\n".join(f"{t};{t // 5};1,{t:03}" for t in range(10))
    with pytest.raises(InputError, match=r"line 2: '1,000' may be 1000 or 1; give --decimal"):
        read(commas)
    assert read(commas, decimal="comma").signals["output"][2] == 1.002
    assert read(commas, decimal="point").signals["output"][2] == 1002

    dates = "t,u,y\n01/02/2024,1,2\n02/03/2024,1,3\n03/05/2024,2,4"
    with pytest.raises(InputError, match="--date-order"):
        read(dates)
    assert read(dates, date_order="dmy").time[1] == 30 * 86400
    assert read(dates, date_order="mdy").time[1] == 32 * 86400

    short = stamped(lambda d: f"{d + timedelta(minutes=10):%M:%S}")
    with pytest.raises(InputError, match="--time-unit"):
        read(short)
    assert_clean(read(short, time_unit="min"))

    with pytest.raises(InputError, match="--sample-time"):
        read("u,y\n1,5\n1,4\n2,6\n2,3")
    assert_clean(read(text("{u},{y}", "u,y"), timing=Timing(sample_time=10)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,u,y\n", "no rows"),
        (bytes(range(256)) + bytes(9), "neither text nor a workbook"),
        (b"PK\x03\x04 broken", "not a workbook"),
        (text().replace(".", ","), "decimal commas"),
        (text() + "\n" + text("{t},{u},7", None), "line 42: the time goes back"),
        (edited({5: '30,"1,2'}), "line 5 opens a quotation mark"),
        (text("{t},{u},Bad"), "'y' has no numbers"),
        (
            text("{t},{u},{y},{y}", "time,a,b,c"),
            "give --output and --input; .* 2 'a', 3 'b', 4 'c'",
        ),
        (text("soon,{u},{y}"), "'time' holds no times"),
        ("," * 6000 + "1", "5,000 columns"),
        ("1,2\n" * 5_000_001, "10,000,000 cells"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"trend\.csv: .*{cause}"):
        read(content)


_SCRAPS = [
    "",
    "\n",
    ",",
    ";",
    " ",
    '"',
    "-",
    ":",
    "/",
    ".",
    "e",
    "9" * 30,
    "1e999",
    "²",
    "٣",
    "\x00",
]


@settings(suppress_health_check=list(HealthCheck), max_examples=150)
@given(
    st.sampled_from(sorted(FORMS)),
    st.integers(0, 2000),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 30), st.sampled_from(_SCRAPS))),
)
def test_a_damaged_file_is_read_or_refused(read, form, length, damage):
    content = FORMS[form][:length]
    for at, cut, scrap in damage:
        content = content[:at] + scrap + content[at + cut :]
    with suppress(InputError):
        assert (np.diff(read(content).time) > 0).all()


def test_a_workbook_cannot_exhaust_memory(read, tmp_path, monkeypatch):
    book = workbook([[1]])
    book["Data"]["XFD1000000"] = 1
    with pytest.raises(InputError, match="10,000,000 cells"):
        read(book)
    monkeypatch.setattr("gateway.workbench.datafiles.workbook._MAX_UNPACKED", 2**20)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than"):
        read((tmp_path / "packed.xlsx").read_bytes())
