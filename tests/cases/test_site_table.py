import csv
import io
from dataclasses import replace

import openpyxl
import pytest

from sweep.cases.case import Bus, Case, Machine
from sweep.cases.tables.sites import SiteGroup, group_rows, read_site_table, write_site_template
from sweep.errors import InputError

BUSES = [Bus(number, "pq", name=f"=Bus, {number}") for number in (10, 20, 30, 40, 1050)]
CASE = Case(
    "grid", 100.0, 60.0,
    (*BUSES, Bus(99, "pq", hidden=True)),
    (),
    tuple(
        Machine(number, bus, id, 100.0, 5.0, 0.0, 0.3)
        for number, bus, id in ((1, 10, "1"), (2, 20, "1"), (3, 20, "G2"), (4, 1050, "1"))
    ),
)  # fmt: skip
TABLE = """\
bus,cost,installed,forbidden,substation
10,12500,no,no,Café Nord
20,800.5,no,no,
30,,,,Café Nord
40,,yes,,
1050,,,yes,
"""
SITES = (
    SiteGroup((10, 30), "Café Nord", 12500, False, False),
    SiteGroup((20,), "", 800.5, False, False),
    SiteGroup((40,), "", 0, True, False),
    SiteGroup((1050,), "", 0, False, True),
)
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


def sites(folder, content, kind="bus", **keywords):
    path = folder / ("s.csv" if isinstance(content, str) else "s.xlsx")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return group_rows(read_site_table(path, CASE, kind, **keywords))


def workbook(text, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([float(c) if c[:1].isdigit() else c or None for c in row])
    for address, value in cells.items():
        book.active[address] = value
    for span in merged:
        book.active.merge_cells(span)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        EUROPEAN,
        EUROPEAN.replace("12500", "12.500,- €").replace("800,5", "EUR 800,50"),
        EUROPEAN.replace("12500", "12 500").replace("1050", "1.050"),
        TABLE.replace("12500", '"$12,500"').replace("800.5", "800.50 USD"),
        TABLE.replace("12500", "CHF 12'500"),
        TABLE.replace("yes", "X").replace("no", "-"),
        TABLE.replace("yes", "TRUE").replace("no", "false"),
        TABLE.replace("yes", "1.0").replace("no", "0"),
        TABLE.replace(",,,,Café Nord", ",,,, CAFE\u0301NORD"),
        TABLE.replace("bus,cost,installed", "Bus No.,Costs (k$),Installed?"),
        TABLE.replace("cost", "cost_usd").replace("no,\n", "no,n/a\n"),
        "# Each bus has a cost, installed, or not\nSites, 2030\n\n" + TABLE,
        TABLE.replace("\n", "\n,EUR,yes/no,(y/n),\n", 1),
        workbook(TABLE, C5=True, D6=1, C2=False, B2="$12,500"),
    ],
    ids=range(15),
)
def test_forms(tmp_path, content):
    assert sites(tmp_path, content) == SITES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n20,", "\n21,", "line 3: bus 21 is not in the case"),
        ("\n20,", "\n99,", "line 3: bus 99 is not in the case"),
        ("\n20,", "\n10,", "line 3: duplicate row for bus 10, first given on line 2"),
        ("10,12500,no,no,Café Nord", ",,yes,no", "line 2: bus is blank"),
        ("800.5", "-$8", "line 3: cost is -8, which is negative"),
        ("800.5", "", "line 3: cost is blank"),
        ("12500", "", "line 2: cost is blank"),
        ("800.5", "8k", "line 3: cost is '8k', which is not a number"),
        ("800.5", "50-100", "line 3: .*not a number"),
        ("800.5", "1.250.5", "line 3: .*not a number"),
        ("800.5", "€1.250", "line 3: .*decimals or thousands"),
        ("800.5", "1,250", "line 3: this row has more cells"),
        ("12500,no,no,Café Nord\n20,", "$5,,,Café Nord\n20,€", "line 3: cost is in € here but"),
        ("yes,,", "yes,x,", "line 5: .*both installed and forbidden"),
        ("yes,,", "2031,,", "line 5: installed is '2031'"),
        ("30,,,", "30,,yes,", "line 4: .*is installed here but a candidate on line 2"),
        ("installed", "instaled", "line 1: .*'instaled' is not known. If it means installed"),
        ("cost", "estimated cost", "line 1: .*If it means cost"),
        ("bus", "node", "line 1: the header has no column bus or generator"),
        ("bus", "generator", "line 1: the table lists generators, but the sites are buses"),
        (",,,,Café Nord", ",5,,,#N/A", "line 4: substation is '#N/A'"),
        (TABLE.partition("\n")[2], "", "line 1: no row below"),
    ],
    ids=range(22),
)  # fmt: skip
def test_errors_name_the_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"s.csv, {message}"):
        sites(tmp_path, TABLE.replace(old, new, 1))


def test_a_lone_thousands_mark_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*decimals or thousands"):
        sites(tmp_path, "bus;cost\n10;1.250\n")
    assert [s.cost for s in sites(tmp_path, "bus;cost\n10;1.250\n20;1.250.000\n")] == [1250, 1.25e6]


def test_a_substation_costs_the_sum_and_bare_rows_follow_it(tmp_path):
    text = "substation,bus,cost,installed\n7,30,2,\n7,10,3,\nB,40,,x\nb,20,,\n"
    assert sites(tmp_path, text) == (
        SiteGroup((10, 30), "7", 5, False, False),
        SiteGroup((20, 40), "B", 0, True, False),
    )
    first, second, *_ = read_site_table(tmp_path / "s.csv", CASE, "bus")
    with pytest.raises(InputError, match=r"line 5: .*line 3"):
        group_rows([first, replace(second, substation="7")])


def test_a_name_in_two_encodings_is_one_substation(tmp_path):
    (tmp_path / "s.csv").write_bytes(TABLE.encode().replace("é".encode(), b"\xe9", 1))
    assert group_rows(read_site_table(tmp_path / "s.csv", CASE, "bus")) == SITES


def test_merged_cells_hold_for_their_rows(tmp_path):
    content = workbook("bus,cost,substation\n10,1,A\n20,2\n30,4\n", merged=["C2:C3"])
    assert [(s.members, s.cost) for s in sites(tmp_path, content)] == [((10, 20), 3), ((30,), 4)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("generator,cost\n3,7\n1,5\n", [((1,), 5), ((3,), 7)]),
        ("bus,cost\n20,7\n10,5\n", [((1,), 5), ((2, 3), 7)]),
        ("bus,id,cost\n20,g2,7\n20,01,5\n", [((2,), 5), ((3,), 7)]),
        ("bus,forbidden\n20,x\n", [((2,), None), ((3,), None)]),
        ("bus,cost,substation\n30,7,A\n10,,A\n20,1,A\n40,,\n", [((1, 2, 3), 8)]),
    ],
)
def test_generator_sites(tmp_path, text, expected):
    assert [(site.members, site.cost) for site in sites(tmp_path, text, "generator")] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("generator,cost\n10,1\n", "line 2: generator 10 is not in the case"),
        ("generator,bus,cost\n1,20,1\n", "line 2: generator 1 is at bus 10, not 20"),
        ("generator,bus,cost\n2,,1\n,20,1\n", "line 3: duplicate row for generator 2"),
        ("bus,id,cost\n20,7,1\n", "line 2: this row gives the id '7'"),
        ("bus,cost\n30,1\n", "line 1: no row below this header names a generator"),
    ],
)
def test_generator_errors(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sites(tmp_path, text, "generator")


def test_what_is_not_used_is_reported(tmp_path):
    told = []
    text = "bus,cost,owner\n10,1,us\nSouth\n#20,2,us\n# a remark\n30,3,them\n"
    assert len(sites(tmp_path, text, "generator", warn=told.append)) == 1
    assert [
        line.rpartition(end)[2] for line, end in zip(told, (": ", "lines ", ": "), strict=True)
    ] == [
        "owner.",
        "3, 4.",
        "30.",
    ]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("kind", "numbers"), [("bus", [10, 20, 30, 40, 1050]), ("generator", [1, 2, 3, 4])]
)
def test_template_reads_back_once_filled_in(tmp_path, suffix, kind, numbers):
    path = tmp_path / f"t{suffix}"
    write_site_template(CASE, kind, path)
    with pytest.raises(InputError, match="6: cost is blank"):
        read_site_table(path, CASE, kind)
    if suffix == ".csv":
        assert b'"\'=Bus, 10"' in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(b'"","","","","","",""', b"2.5,,,,,,"))
    else:
        book = openpyxl.load_workbook(path)
        for row in book.active.iter_rows(min_row=6):
            assert row[-8].value.startswith("=Bus") and row[-8].data_type == "s"
            row[-7].value = 2.5
        book.save(path)
    rows = read_site_table(path, CASE, kind, warn=pytest.fail)
    assert [(row.number, row.cost) for row in rows] == [(number, 2.5) for number in numbers]
    with pytest.raises(InputError, match="not overwritten"):
        write_site_template(CASE, kind, path)


def test_substations_that_differ_in_punctuation_alone_draw_a_warning(tmp_path):
    path, told = tmp_path / "sites.csv", []
    path.write_text("bus,substation\n10,Hub\n20,Hub.\n30,hub\n40,Hub 2\n1050,\n")
    assert len(group_rows(read_site_table(path, CASE, "bus", told.append))) == 4
    assert len(told) == 1 and "separate sites: 'Hub' and 'Hub.'. If" in told[0]


def test_a_column_required_that_holds_only_remarks_is_ignored_with_a_warning(tmp_path):
    table, warnings = "bus,cost,Required\n10,5,new CTs\n20,6,\n30,7,fibre link\n", []
    found = sites(tmp_path, table, warn=warnings.append)
    assert found == sites(tmp_path, "bus,cost\n10,5\n20,6\n30,7\n")
    assert len(warnings) == 1 and "'new CTs' on line 2, and requires no site" in warnings[0]
    with pytest.raises(InputError, match=r"line 2.*Write yes or no"):
        sites(tmp_path, table.replace("fibre link", "yes"))
