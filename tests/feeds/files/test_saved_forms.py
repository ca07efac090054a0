"""A table gives the same rows however it was saved, and any bytes give rows or a refusal."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files import tables
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._records import ELEMENTS
from tests.input_files import dly_line, hourly_table, native_line, read, records, write

CLEAN = (
    "站号,日期,降水量,最高气温,Pavg\n"
    "54511,2019-08-01,12.5,31.2,1002.3\n"
    "54511,2019-08-02,T,-3.5,\n"
    "57494,2019-08-13,0,35.1,999.8\n"
)
COLUMNS = ("station_id", "date", "precip_mm", "tmax_c", "pressure_hpa", "flags")
ROWS = [
    ("54511", "2019-08-01", 12.5, 31.2, 1002.3, 0),
    ("54511", "2019-08-02", 0, -3.5, None, 1),
    ("57494", "2019-08-13", 0, 35.1, 999.8, 0),
]
CELLS = [line.split(",") for line in CLEAN.splitlines()]
FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def xlsx():
    book = openpyxl.Workbook()
    book.active.append(["说明"])
    sheet = book.create_sheet("data")
    for row in (["逐日资料"], [], CELLS[0]):
        sheet.append(row)
    for station, day, rain, high, pressure in CELLS[1:]:
        sheet.append([float(station), date.fromisoformat(day), rain, float(high), pressure])
    return saved(book)


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for down, row in enumerate(CELLS):
        for across, cell in enumerate(row):
            sheet.write(down, across, float(cell) if cell.isdigit() else cell)
    return saved(book)


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("gb18030", "utf-16", "utf-16-be", "utf-16-le", "utf-8-sig")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",999999\n").replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted": "\n".join(",".join(f'"{c.replace(".", ",")}"' for c in row) for row in CELLS),
    "thousands": CLEAN.replace("1002.3", '"1,002.3"'),
    "case and spaces": CLEAN.replace("Pavg", "PAVG").replace(",", " , "),
    "full width": CLEAN.translate(FULL_WIDTH),
    "title and notes": f"逐日资料,,,,\n单位:毫米\n\n{CLEAN}\n"
    '"注:1. 未经审核,\n2. 仅供参考",,,,\n制表 气象台\n',
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "joined files": CLEAN.replace("57494", "\ufeff" + CLEAN.splitlines()[0] + "\n57494"),
    "float ids": CLEAN.replace("54511", "54511.0"),
    "slashes": CLEAN.replace("2019-08-0", "2019/8/").replace("2019-08-", "2019/8/"),
    "compact": CLEAN.replace("2019-08-", "201908"),
    "Chinese dates": CLEAN.replace("2019-08-01", "2019年8月1日"),
    "serial dates": CLEAN.replace("2019-08-01", "43678"),
    "Chinese trace": CLEAN.replace(",T,", ",微量,"),
    "xlsx": xlsx(),
    "xls": xls(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(tmp_path, form):
    rows, source = read(write(tmp_path, "no ending", FORMS[form]))
    assert records(rows, *COLUMNS) == ROWS
    assert not source.problems


@pytest.mark.parametrize(
    "bad",
    [
        "54511,2019-02-30,1,30,1000",
        "54511,2999-01-01,1,30,1000",
        ",2019-08-05,1,30,1000",
        "#REF!,2019-08-05,1,30,1000",
        "54511,2019-08-05,1,5,30,1000",
        "54511,2019-08-05,1",
        '54511,"2019-08-05,1,30,1000',
        "54511",
    ],
)
def test_a_bad_row_costs_that_row(tmp_path, bad):
    lines = CLEAN.splitlines()
    rows, source = read(write(tmp_path, "t.csv", "\n".join([*lines[:2], bad, *lines[2:]])))
    assert records(rows, *COLUMNS) == ROWS
    assert [problem.line for problem in source.problems] == [3]


def test_a_bad_value_costs_that_value(tmp_path):
    rows, source = read(write(tmp_path, "t.csv", CLEAN.replace("31.2", "hot")))
    assert records(rows, "precip_mm", "tmax_c")[0] == (12.5, None)
    assert source.problems == [(2, "最高气温 'hot' is not a number")]


def test_small_blocks_give_the_same_rows_and_line_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("drought_ops._feeds.files.source._BLOCK_CHARACTERS", 50)
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 10)
    rows, source = read(write(tmp_path, "t.csv", (CLEAN + "54511,x,1,1,1").replace("\n", "\r\n")))
    assert records(rows, *COLUMNS) == ROWS
    assert [problem.line for problem in source.problems] == [5]


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(RefusedFileError, match="line 5 is longer"):
        read(write(tmp_path, "t.csv", CLEAN + "9" * 200_000))


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    with pytest.raises(RefusedFileError, match="limit"):
        read(write(tmp_path, "t.xlsx", saved(book)))


def test_a_damaged_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<broken")
    with pytest.raises(RefusedFileError, match="damaged"):
        read(tmp_path / "t.xlsx")


SAMPLES = [
    CLEAN,
    native_line(1, [5, 7, 12]) + native_line(2, [0, 32700, 32700]),
    hourly_table("2019-08-01 11:00", "2019-08-01 13:00"),
    dly_line("PRCP", [125, 3]) + dly_line("TMAX", [312]),
    "CHM00054511,20190801,PRCP,125,,,s,\nCHM00054511,20190802,TMAX,312,,,s,\n",
    "STATION,DATE,LATITUDE,LONGITUDE,PRCP,PRCP_ATTRIBUTES\nCHM00054511,2019-08-01,39.9,116.3,5,T\n",
    "site,date,lat,long,alt,prcp,tmax\n54511,2019-08-01,3948,11628,313,32700,312\n",
    '{"returnCode":"0","DS":[{"Station_Id_C":"54511","Datetime":"20190801000000","SSH":"1.5"}]}',
    "station_id,name,lat,lon,elevation_m,cropping,since\n"
    "54511,北京,39.8,116.4667,31.3,none,2001-01-01\n",
    "站号,纬度,经度\n54511,3948,11628\n89573,6922S,7622E\n",
    "站号,日期,10cm土壤相对湿度,20cm土壤重量含水率\n54511,2019-05-08,65,14.2\n",
    "站号,年,月,旬,深度,土壤相对湿度\n54511,2019,5,上,10,65\n",
    "Station_Id_C,Datetime,Soil_Depth_BelS,SVWC\n54511,2019-05-08 01:00:00,10,21.5\n",
    "X NET A 33.8 102.1 3431 0.05 0.05 probe\n2008/07/01 00:00 0.3 G M\n2008/07/01 01:00 0.3 "
    "D01 M\n",
    "station_id,crop,stage,date\n54511,winter_wheat,heading,2019-04-23\n",
    "station_id,date,amount_mm\n54511,2019-04-03,60\n",
    "station_id,year,total_mm\n54511,2018,272.5\n",
]
DAMAGE = st.one_of(
    st.binary(max_size=4),
    st.sampled_from(
        ['"', ",", "\n", " ", "-", ".", "0000", "9" * 25, "1e99", "nan", "²", "٣", "年"]
    ).map(str.encode),
)


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
@settings(max_examples=30)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), DAMAGE), max_size=3))
def test_damaged_files_end_in_possible_rows_or_a_refusal(tmp_path, sample, edits):
    content = SAMPLES[sample].encode()
    for place, length, damage in edits:
        at = int(place**0.5 * len(content))
        content = content[:at] + damage + content[at + length :]
    try:
        rows, _ = read(write(tmp_path, "t.txt", content))
    except DroughtOpsError:
        assert edits
        return
    assert len(rows) or edits
    for label, _, lowest, highest in ELEMENTS.values():
        if label in rows:
            assert rows[label].dropna().between(lowest, highest).all()


@given(content=st.one_of(st.binary(max_size=300), st.text(max_size=100)))
def test_noise_is_refused(tmp_path, content):
    with pytest.raises(DroughtOpsError):
        read(write(tmp_path, "t.txt", content))
