import csv
import datetime
import io
import zipfile

import openpyxl
import pytest

from sweep.cases import load_case, write_template
from sweep.errors import InputError
from tests.cases.samples import (
    assert_same,
    dyr,
    edited,
    load,
    load_raw,
    matpower,
    notes,
    raw,
    table,
    warnings,
)  # fmt: skip

TEXTBOOK = "Bus No.,Gen ID,MBASE (MVA),h [s],K_D,X′d (p.u.),Xd,XQ,T'do (s),Tq0',Freq (Hz)\n"
EUROPEAN = table().replace(",", ";").replace(".", ",")


def with_table(folder, content, name="m.csv"):
    return load(folder, {"grid.m": matpower(), name: content})


def workbook(*sheets, **cells):
    book = openpyxl.Workbook()
    book.active.append(["About this study"])
    for text in sheets:
        sheet = book.create_sheet()
        for row in csv.reader(io.StringIO(text)):
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in row])
        for address, value in cells.items():
            sheet[address] = value
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        EUROPEAN,
        EUROPEAN.replace("1250,0", "1.250"),
        EUROPEAN.replace("1250,0", "1 250,0"),
        "sep=;\nMachine data; winter\n\n" + EUROPEAN + ";;;\nSource: planning\n",
        table().replace("1250.0", '"1,250"'),
        table().replace(",", "\t"),
        table().replace(",", " , "),
        table().replace("\n", ",,\n"),
        table().replace(",,,,", ",-,N/A,,"),
        table().upper(),
        TEXTBOOK + table().partition("\n")[2],
        table().replace("\n1,1,", "\n1,,").replace("\n2,2,", "\n2.0,02,"),
        edited(table(), "\n", "\n,,MVA,s,p.u.,[pu],pu,pu,s,s,Hz\n"),
        table().replace("1250.0", "１２５０．０"),
        edited(table(), "\n", "\n-,,-,-,-\n"),
    ],
    ids=range(15),
)
def test_csv_forms(tmp_path, text):
    assert_same(with_table(tmp_path, text), with_table(tmp_path, table()))


def test_workbook_with_a_cover_sheet_a_title_and_numbers_as_text(tmp_path):
    content = workbook("Machine data\n\n" + table(), D4="2,2", A5=" 2 ")
    assert_same(with_table(tmp_path, content, "M.XLSX"), with_table(tmp_path, table()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(table(), ",H,", ",M,"), "line 1: the header has no column H"),
        (edited(table(), ",D,", ",h,"), "line 1: columns 4 and 5 both give H"),
        (edited(table(), ",xd,", ",xd (%),"), "line 1: .*unit that is not converted"),
        (edited(table(), "\n", "\n,,kVA,s\n"), "line 2: base_mva is in 'kVA'"),
        (edited(table(), "150.0", "n/a"), "line 3: base_mva is blank"),
        (edited(table(), "4.1", ""), "line 3: H is blank"),
        (edited(table(), "4.1", "0"), "line 3: the inertia H .* is 0"),
        (edited(table(), "4.1", "NaN"), "line 3: H is 'NaN'"),
        (edited(table(), "4.1", "4,1"), "line 3: this row has more cells"),
        (edited(table(), "4.1", '"4.1'), "line 3: .*quote is never closed"),
        (edited(table(), "1.7", ""), "line 3: xd is blank"),
        (edited(table(), "\n2,2,", "\n2,1,"), "line 4: duplicate row"),
        (edited(table(), "\n2,2,", "\n2,,"), "line 4: this row gives no id"),
        (edited(table(), "\n3,1,", "\n4,1,"), "line 5: the case has no generator at bus 4"),
        (edited(table(), "\n3,1,", "\n40,1,"), "line 5: .*bus 40, which is missing"),
        (edited(table(), "60.0", "50"), "line 3: frequency is 60 Hz here but 50"),
        ("bus;H;x'd;mva\n1;5;1;1,250\n", "line 2: .*decimals or thousands"),
        (edited(EUROPEAN, "4,1", "4.125"), "line 3: .*the table's decimal mark is ','"),
        (table()[:-11], "line 5: .*cut off"),
        (workbook(table(), table()), "each hold a machine table"),
        (workbook(table(), E2="=1+1"), "row 2: D is 'a formula with no saved result'"),
        (workbook(table(), D2=datetime.date(2024, 2, 2)), "row 2: H is '2024-02-02"),
        (workbook(table())[:-200], "not a readable .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_errors(tmp_path, content, message):
    name = "m.csv" if isinstance(content, str) else "m.xlsx"
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        with_table(tmp_path, content, name)


def test_what_a_table_leaves_out_is_reported(tmp_path):
    case = with_table(tmp_path, "bus,H,x'd,Dampng\n1,5,0.3,2\n3,,,\n")
    assert [(m.bus, m.base_mva, m.damping) for m in case.machines] == [(1, 100, 0)]
    assert "not used: Dampng" in warnings(case) and "bus 3 id 1" in warnings(case)
    assert "60 Hz is assumed" in notes(case)


def test_a_zip_bomb_is_refused_before_it_is_unpacked(tmp_path):
    content = io.BytesIO(workbook(table()))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", b" " * 17 * 2**20)
    with pytest.raises(InputError, match="unpacks to 17 MiB and the limit is 16"):
        with_table(tmp_path, content.getvalue(), "m.xlsx")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_template_keeps_text_as_text_and_reads_back(tmp_path, suffix):
    text = raw().replace("CAFÉ 1", '=SUM(A1), "É"').replace("3,'1 ',100.0", "3,'+1',100.0")
    (tmp_path / "grid.dyr").write_text(dyr().replace("3 'GENCLS' 1", "3 'GENCLS' '+1'"))
    case = load(tmp_path, {"grid.raw": text})
    path = tmp_path / f"template{suffix}"
    write_template(tmp_path / "grid.raw", path)
    again = load_case(tmp_path / "grid.raw", path)
    assert_same(again, case)
    assert again.machines[3].id == "+1" and not warnings(again)
    if suffix == ".csv":
        rows = list(csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig"))))
        assert (rows[5][2], rows[8][1]) == ('\'=SUM(A1), "É"', "'+1")
    else:
        cell = openpyxl.load_workbook(path).active["C6"]
        assert (cell.value, cell.data_type) == ('=SUM(A1), "É"', "s")


def test_template_of_a_case_with_no_dynamics_is_filled_in(tmp_path):
    (tmp_path / "grid.m").write_text(matpower(), encoding="utf-8")
    path = tmp_path / "m.csv"
    write_template(tmp_path / "grid.m", path)
    with pytest.raises(InputError, match="Fill in H and xd_transient"):
        load_case(tmp_path / "grid.m", path)
    path.write_bytes(path.read_bytes().replace(b'100.0,"","",""', b"100.0,5,0,0.3"))
    assert [m.inertia for m in load_case(tmp_path / "grid.m", path).machines] == [5] * 4


def test_template_never_overwrites(tmp_path):
    (tmp_path / "m.csv").write_text("mine")
    for name, message in (
        ("m.csv", "not overwritten"),
        ("m.txt", ".csv or"),
        ("no/m.csv", "folder"),
    ):
        with pytest.raises(InputError, match=message):
            write_template("wscc9", tmp_path / name)
    assert (tmp_path / "m.csv").read_text() == "mine"


def test_a_table_replaces_a_dyr_file(tmp_path):
    case = load(tmp_path, {"grid.raw": raw(), "machines.txt": table()})
    assert_same(case, load_raw(tmp_path))
