from math import pi
from pathlib import Path

import pytest

from sweep.cases import load_case
from sweep.cases.matlab.script import Script
from sweep.cases.text import read_text
from sweep.errors import InputError
from tests.cases.samples import assert_same, edited, load, matpower, pst, table, warnings

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def value(source):
    return [row.values for row in Script(source, "x.m").rows("a", 0)]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("a = [1 -2, 3 - 1 4-1 +5]", [[1, -2, 2, 3, 5]]),
        (
            "a = [1 2... words\n 3\n% it's a comment ]\n4 5 ...\n% too\n 6;;]",
            [[1, 2, 3], [4, 5, 6]],
        ),
        ("a = [1. .5 1.e2 1d-1 2.5E+1]", [[1, 0.5, 100, 0.1, 25]]),
        ("a = [-2^2 2^-1 2^3^2 8/2/2 2*(1 +2) 1./4]", [[-4, 0.5, 64, 2, 6, 0.25]]),
        ("k = 3, a = [k (2) sqrt(k + 1)*pi];", [[3, 2, 2 * pi]]),
        ("a = [1 2; 3 4]'; a(:, end) = a(:, end) / 2", [[1, 1.5], [2, 2]]),
        (
            "a = [1 2 3; 4 5 6]; a(2, [1 3]) = [0; 9]; a = [a; 1:3]",
            [[1, 2, 3], [0, 5, 9], [1, 2, 3]],
        ),
        ("a = 1;\n%{\na = 2;\n%{\n%}\na = 3;\n%}\n", [[1]]),
        ("disp('a = 2; % ['); a = 1; names = {'it''s ]'; \"b\"}; c = f(a);", [[1]]),
        ("a = 1; on = 0;\nif on\n a = 2;\nelseif 1\n a = 3;\nelse\n a = 4;\nend", [[3]]),
        ("function a = f\na = 1;\nreturn\na = 2;\nend", [[1]]),
        ("function a = f\na = 1;\nend\nfunction g\na = 2;\nend", [[1]]),
        ("clear all; clc\na = f(2); a = 1; for k = 1:3, b = k; end", [[1]]),
        ("a = " + "-" * 5000 + "1", [[1]]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_expressions(source, expected):
    assert value(source) == expected


@pytest.mark.parametrize(
    "statement",
    [
        "bus = scale(bus);",
        "bus(3, 2) = [];",
        "bus(bus(:, 1) > limit, 6) = 0;",
        "bus(:, 6) = bus(:, 6) * factor;",
        "bus(:, 6) *= 2;",
        "bus += 1;",
        "bus(4, 6)++;",
        "if heavy return, end",
        "bus = (1:1e6)' + (1:10);",
        "define_constants; " * 2000,
        "bus(99, 1) = 1;",
        "bus(400) = 1;",
        "bus(0, 1) = 1;",
        "bus(:, 6) = [1 2];",
        "bus(:, 6, 2) = 1;",
        "bus.load = 1;",
        "bus = 'none';",
        "x = bus(4, 6) = 2;",
        "bus(sqrt(-bus(:, 6)) ~= 0, 6) = 2;",
        "bus(:, 6) = mod(bus(:, 6), 0.1);",
        "bus(4, 6) = sum(1, 2, 3);",
        "sum = f(1); bus(4, 6) = sum(1);",
        "bus(4, 6) = sum(1); function y = sum(x), y = 2; end",
        "x = g(); function y = g(), global bus; bus = 0; y = 1; end",
        "global heavy; if isempty(heavy), bus(4, 6) = 2; end",
        "if heavy, x = 1; end; if exist('x', 'var'), bus(4, 6) = 2; end",
        "if exist('heavy.mat', 'file'), bus(4, 6) = 2; end",
        "if NaN, bus(4, 6) = 2; end",
        "if [1 1] && 1, bus(4, 6) = 2; end",
        "if 1 more_changes, end",
        "if heavy more_changes, end",
        "if heavy, break, end",
        "if heavy, clear bus, end",
        "clear -regexp ^b",
        "clear(name)",
        "clear mac*",
        "try, bus(4, 6) = 2; end",
        "switch heavy, case 1, bus(4, 6) = 2; end",
        "switch 1, bus(4, 6) = 2; end",
        "on = 0; for k = days, if on, bus(4, 6) = 2; end, on = 1; end",
        "for k = 4:5, if heavy, break, end, bus(k, 6) = 0; end",
        "for k = 4:5, bus(k, 6) = 0; if heavy, continue, end, end",
        "while heavy, bus(4, 6) = 2; end",
        "line = line * line;",
        "[bus, line] = loadflow(bus, line);",
        "for k = chosen, bus(k, 6) = 0; end",
        "for k = chosen bus(k, 6) = 0; end",
        "if exist('heavy'), bus(4, 6) = 2; end",
        "if exist('heavy') bus(4, 6) = 2; end",
        "if heavy, else bus(4, 6) = 2; end",
        "if heavy, return, end",
        "eval('bus(4, 6) = 2');",
        "x = evalc('bus(4, 6) = 2');",
        "load changes",
        "more_changes",
        "!touch ran",
        "clear mac_con",
        "mac_con(:, 16) = rand(4, 1);",
        "basmva = input('base');",
        "bus = 1:1e12;",
        "a = 1:9e6; " + "if a, end; " * 3000 + "bus = bus * 1;",
        "a = 1:1e5; bus = a' + a;",
        "a = 1:1e6; " + "a = [a a]; " * 60 + "bus = a;",
        "bus = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda value: value[:40],
)
def test_other_changes_are_refused_with_their_line(tmp_path, statement):
    line = pst().count("\n") + 1
    with pytest.raises(InputError, match=rf"grid.m, line {line}: "):
        load(tmp_path, {"grid.m": pst() + statement})


def test_a_guard_that_is_not_reached_is_passed():
    assert len(load_case(INPUTS / "pst-error-guard.m").buses) == 5


def test_a_comparison_picks_the_row():
    loads = [bus.load for bus in load_case(INPUTS / "pst-comparison-index.m").buses]
    assert loads == [0, 0, 0, 0, 1.2 + 0.4j]


@pytest.mark.parametrize(("alberta", "machines", "power"), [(1, 34, 84.5), (0, 33, 0)])
def test_miniwecc_follows_its_switch(shared, alberta, machines, power):
    text = read_text(shared / "cases/public/d_minniWECC_base.m")
    script = Script(edited(text, "AlbCon = 1;", f"AlbCon = {alberta};"), "x.m")
    assert [len(script.rows(name, 1)) for name in ("bus", "line", "mac_con", "pss_con")] == [
        122, 171, machines, 34,
    ]  # fmt: skip
    assert script.rows("bus", 1)[117].number(4) == power
    with pytest.raises(InputError, match=r"line 52: .*AlbCon must be 0 or 1"):
        Script(edited(text, "AlbCon = 1;", "AlbCon = 2;"), "x.m")


def test_rows_keep_their_lines_through_changes():
    source = "a = [3\n1\n2];\na(2, :) = [];\na(end + 1, :) = 0;\na = sortrows(a(a < 9, :));"
    assert [row.place.line for row in Script(source, "x.m").rows("a", 1)] == [5, 3, 1]


def test_a_refusal_names_the_change_and_its_cause():
    with pytest.raises(InputError, match=r"line 4: .* the if on line 3, where 'butter' is neither"):
        value("a = 1;\nb = butter(1);\nif b > 0\n a = 2;\nend")


def test_a_cleared_setting_is_not_set():
    assert not Script("sys_freq = 50; clear sys_freq", "x.m").has("sys_freq")


def test_matpower_unit_conversions_after_the_tables(tmp_path):
    clean = load(tmp_path, {"grid.m": matpower(), "m.csv": table()})
    conversions = """
    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV, ZONE, VMAX, VMIN, LAM_P, LAM_Q, MU_VMAX, MU_VMIN] = idx_bus;
    [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
    volts = mpc.bus(1, BASE_KV) * 1e3;
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
    mpc.gencost = costs(mpc);
    """
    case = load(tmp_path, {"grid.m": matpower() + conversions, "m.csv": table()})
    assert case.buses[3].load == pytest.approx(clean.buses[3].load / 1000)
    assert case.branches[0].impedance == pytest.approx(clean.branches[0].impedance / 529)
    with pytest.raises(InputError, match=r"line 30: mpc.baseMVA cannot be read"):
        load(tmp_path, {"grid.m": matpower() + "mpc = scale_load(2, mpc);", "m.csv": table()})


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("mpc", "grid"),
        lambda text: text.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]"),
        lambda text: edited(text, "mpc.gen = [", "mpc.gen = [4 50 0 9 -9 1 100 0 9 0"),
        lambda text: edited(text, "mpc.branch = [", "mpc.branch = [1 7 0 1 0 0 0 0 0 0 0 0 0"),
        lambda text: text.replace("900 -900", "900, -900").replace(";\n  ", "\n\t"),
    ],
)
def test_matpower_forms(tmp_path, change):
    clean = load(tmp_path, {"grid.m": matpower(), "m.csv": table()})
    assert_same(load(tmp_path, {"grid.m": change(matpower()), "m.csv": table()}), clean)


def test_matpower_dc_line_is_held(tmp_path):
    link = "mpc.dcline = [4 6 1 30 0 0 0 1.01 1.0 0 99 -9 9 -9 9 1 0.01];"
    case = load(tmp_path, {"grid.m": matpower() + link, "m.csv": table()})
    assert [case.buses[i].generation for i in (3, 5)] == pytest.approx([-0.3, 0.287])
    assert "DC lines are held" in warnings(case)


def test_pst_machines_keep_their_numbers_and_fractions(tmp_path):
    machines = load(tmp_path, {"grid.m": pst() + "mac_con(:, 1) = [7 3 12 1];"}).machines
    assert [m.number for m in machines] == [7, 3, 12, 1]
    assert (machines[2].power, machines[2].p_share) == pytest.approx((0.6, 0.4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pst()[:-60], r"line 23: the \[ opened here is never closed"),
        (edited(pst(), "0.6 0.2", "0.6"), r"line 8: .*9 values but the first row, on line 5"),
        (edited(pst(), "0.6 0.2", "NaN 0.2"), r"line 8: column 6 of bus is NaN"),
        (pst() + "bus(:, 4:7) = bus(:, 4:7) / 0;", r"line 5: column 4 of bus is inf"),
        (edited(pst(), "6 7 0.009", "6 70 0.009"), r"line 17: .*bus 70, which is missing"),
        (edited(pst(), "4 3 160", "4 30 160"), r"line 27: machine 4 is at bus 30"),
        (edited(pst(), "4 3 160", "1 3 160"), r"line 27: duplicate machine 1"),
        (edited(pst(), " 0.25 0 ", " -0.25 0 "), r"line 27: x'd .* is -0.25"),
        (edited(pst(), "0.4 0.4;", "0 0;"), r"line 26: the machines at bus 2 take 1.6"),
        (pst().partition("line =")[0], r"line is missing"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_pst_errors(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"grid.m[,:] {message}"):
        load(tmp_path, {"grid.m": text})
