"""The MATLAB that case files use. Each source sets ``a``."""

import random
import re

import numpy as np
import pytest

from sweep.cases.matlab import flow
from sweep.cases.matlab.script import Script
from sweep.errors import InputError
from tests.cases.test_matlab import value

GIVEN = "m = [1 5 2; 4 0 3]; v = [3 1 2]; "

# GNU Octave 7.3 gives the same values.
RESULTS = {
    # Operators
    "a = [1 < 2, 2 <= 1, 1 ~= 1, 3 > 2 > 1, 1 + 1 == 2, ~0 + 1, -2 ^ 2]": [[1, 0, 0, 0, 1, 2, -4]],
    "a = [1 | 1 & 0, 1 || 1 && 0, 1:3 == v - 1, 1 ~0, 1 ~= 0]": [[1, 1, 0, 0, 0, 1, 1, 1]],
    "a = [1 || absent, 0 && absent(9), xor(1, 2)]": [[1, 0, 0]],
    "a = ones(2, 1) * v + [0; 1]": [[3, 1, 2], [4, 2, 3]],
    # Indexing
    "a = [m(2) m(end) m(end, 1) m(min(end, 9)) v(m(end))]": [[4, 3, 4, 3, 2]],
    "a = m(m > 2)": [[4], [5], [3]],
    "a = [v([1; 2]) m(:)']": [[3, 1, 1, 4, 5, 0, 2, 3]],
    "a = v([1 2; 3 1])": [[3, 1], [2, 3]],
    "a = [v([true true]) v([1 1]) v(+[true true]) v(logical([0 1]))]": [[3, 1, 3, 3, 3, 3, 1]],
    "k = false(1, 3); k(2) = 1; a = m(:, ~k)": [[1, 2], [4, 3]],
    "a = m; a(a < 2) = [8 9]; a(a > 99) = 7": [[8, 5, 2], [4, 9, 3]],
    "a = m; a(:) = 1:6": [[1, 3, 5], [2, 4, 6]],
    # Growth and deletion
    "a = m; a(end + 1, 4) = 9": [[1, 5, 2, 0], [4, 0, 3, 0], [0, 0, 0, 9]],
    "a(2, :) = v": [[0, 0, 0], [3, 1, 2]],
    "a = []; a(:, end + 1) = v": [[3], [1], [2]],
    "a = zeros(0, 3); a(2) = 1; a(end + 1) = 5": [[0, 1, 5]],
    "a = v'; a(5) = 1": [[3], [1], [2], [0], [1]],
    "a = m; a(a(:, 1) == 1, :) = []; a(:, [1 1]) = []; a([], :) = []": [[0, 3]],
    "a = v'; a(2) = []": [[3], [2]],
    "a = m; clear a; a(2) = 1": [[0, 1]],
    "s = []; s.t.u = v; s.t.u(1) = []; a = s.t.u; other(2).a = 5;": [[1, 2]],
    # Functions
    "a = [zeros(2, 1) ones(2) eye(size(m))]": [[0, 1, 1, 1, 0, 0], [0, 1, 1, 0, 1, 0]],
    "[r, c] = size(m); a = [r c size(m, 2) length(m') numel(m)]": [[2, 3, 3, 3, 6]],
    "a = [length(zeros(0, 3)) isempty(m) isempty('') length('it''s')]": [[0, 0, 1, 4]],
    "a = [find(v < 3) find(m > 3)' find(v, 1) find(v, 1, 'last')]": [[2, 3, 2, 3, 1, 3]],
    "[r, c] = find(m > 3); a = [r c]": [[2, 1], [1, 2]],
    "a = [any(m == 0) all(m, 2)' any([]) all([])]": [[0, 1, 0, 1, 0, 0, 1]],
    "a = [sum(m) sum(m, 2)' sum([]) prod(v) mean(v) nnz(m)]": [[5, 5, 5, 8, 7, 0, 6, 2, 5]],
    "[x, k] = min([v NaN 1]); a = [x k max(v, 2) max(m, [], 2)']": [[1, 2, 3, 2, 2, 5, 4]],
    "a = [repmat([1; 2], 1, 2) reshape(m, [], 3)]": [[1, 1, 1, 5, 2], [2, 2, 4, 0, 3]],
    "a = reshape(m, [3 2])": [[1, 0], [4, 2], [5, 3]],
    "[is, at] = ismember([2 7 3], v); a = [at v(is)]": [[3, 0, 1, 3, 2]],
    "[~, k] = sort(v, 'descend'); a = [k unique([v v]) setdiff(v, 2)]": [[1, 3, 2, 1, 2, 3, 1, 3]],
    "a = sortrows([1 2; 0 2; 5 3], [-2 1])": [[5, 3], [0, 2], [1, 2]],
    "a = [round([0.5 2.5 -0.5]) fix(-1.5) mod(-1, 3) rem(-1, 3)]": [[1, 3, -1, -1, 2, -1]],
    "a = [linspace(0, 1, 3) cumsum(v) fliplr(v) diag(m)']": [[0, 0.5, 1, 3, 4, 6, 2, 1, 3, 1, 0]],
    "a = [strcmp('a', 'A') strcmpi('a', 'A') strcmp({'b', 'a'}, 'a')]": [[0, 1, 0, 1]],
    "a = [ismember('b', {'a' 'b'}) 'ab' == 'ac' isequal(v, v')]": [[1, 1, 0, 0]],
    "s.t = 1; a = [isfield(s, 't') isfield(s, 'u') exist('s') exist('u', 'var')]": [[1, 0, 1, 0]],
    "if ~exist('scale'), scale = 2; end, a = scale": [[2]],
    "clearvars -except v; a = [exist('m', 'var') exist('v', 'var')]": [[0, 1]],
    # Blocks
    "if v > 1, a = 1; elseif [], a = 2; elseif v, a = 3; else, a = 4; end": [[3]],
    "if (0) a = 1; else if 1 a = 2; else a = 3; end, end": [[2]],
    "x = []; a = 0; if isempty(x) | x == 0, a = 1; end": [[1]],
    "switch lower('B'), case 'a', a = 1; case {'b', 'c'}, a = 2; otherwise, error('x'), end": [[2]],
    "switch 3, case {1 2}, a = 1; otherwise a = 5; end": [[5]],
    "for k = 1:length(v) a(k, :) = [k v(k)]; end": [[1, 3], [2, 1], [3, 2]],
    "a = []; for (c = m), a = [a sum(c)]; end, for k = [], a = 0; end": [[5, 5, 5]],
    "a = []; for k = 1:9, if k == 2, continue, elseif k > 3, break, end, a = [a k]; end": [[1, 3]],
    "a = 1; while true, for k = 1:9, a = 2 * a; break, end, if a > 9, break, end, end": [[16]],
    "a = 1; assert(a > 0, 'x'); error(''); if a > 1, error('x'); end": [[1]],
}


@pytest.mark.parametrize("source", RESULTS)
def test_results(source):
    assert value(GIVEN + source) == RESULTS[source]


@pytest.mark.parametrize(
    "source",
    [
        "a = 1; [b, c] = butter(2); if length(b) < 3, error('order'); end, assert(c)",
        "a = 1; off = 0; for k = days, if off, a = 2; end, b = k; break, end",
        "a = 1; try, b = f(1); catch problem, error('x'); end",
        "for k = 1:1e12, b = k; end, for k = 1:1e6, b = k; end, a = 1;",
        "for k = 1:3, for j = 1:99, b = ones(3000); end, end, a = ones(1);",
        "for k = 1:3, a = k; if k, return, end, end",
        "function a = f(scale)\nif nargin < 1, scale = 1; end\na = scale;",
        "function a = f\na = 2;\nfunction g\nif 1, a = 3; end\nend\na = 1;\nend",
        "a = 1;\nreturn\nJo's notes ]",
        "[~, a] = ismember(2, [2 2]);",  # the first place, as in MATLAB; Octave gives the last
    ],
)
def test_what_cannot_change_a_table_is_passed(source):
    assert value(source) == [[1]]


@pytest.mark.parametrize(
    "guard",
    [
        "if a > 0, error('grid:a', 'a is %d', a); end",
        "if a > 0 error(sprintf('%d', a)), end",
        "switch a, case 2, otherwise, error unknown, end",
        "for k = 1:3, assert(k < 3), end",
    ],
)
def test_a_guard_that_is_reached_stops_the_file(guard):
    with pytest.raises(InputError, match="line 2: the file stops here with its own"):
        value("a = 1;\n" + guard)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        *[
            (f"a = {big};", "limit of 10,000,000 elements")
            for big in [
                "zeros(1e9)", "zeros(1e5)", "ones(Inf, 0)", "eye(1e4)", "repmat(m, 1e4, 1e4)",
                "diag(1:1e5)", "linspace(0, 1, 1e9)", "(1:1e5)' * (1:1e5)",
                "m(ones(1, 1e5), ones(1, 1e5))", "1; a(1e6, 1e6) = 1",
                "'ab'" + "; a = [a a]" * 30,
            ]
        ],
        ("a(1e15) = 1;", "from 1 to 10,000,000"),
        ("a = ones(2000) * ones(2000);", "computes more than"),
        ("b = ones(3000); c = b; d = b; e = b; f = b; a = b;", "would hold more than"),
        ("for k = 1:1e6, a = k; end", "loops exceed"),
        ("while true, a = 1; end", "loops exceed"),
        ("a = 1; while a, for j = 1:9, for k = 1:9, end, end, a = 1; end", "loops exceed"),
        ("if 1, " * 33 + "end, " * 33, "nested more than 32"),
        ("a" + ".b" * 200 + " = 1;", "over 255 characters"),
    ],
)  # fmt: skip
def test_limits(monkeypatch, source, message):
    monkeypatch.setattr(flow, "MAX_LOOP_TERMS", 20_000)
    with pytest.raises(InputError, match=f"line 1: .*{message}"):
        value(GIVEN + source)


def test_the_deepest_nesting_allowed_fits_the_stack():
    deep = "0 || 1 && 0 | 1 & 1 == 1:0 + 1 * - - 1 ^ + [" * 32 + "1" + "]" * 32
    assert value("for k = 1, " * 32 + f"a = {deep};" + "end, " * 32) == [[1]]


def test_masks_agree_with_loops_and_with_numpy():
    rng = np.random.default_rng(0)
    for _ in range(25):
        data, limit = rng.integers(0, 9, (rng.integers(2, 7), 3)), rng.integers(0, 9)
        given = "a = [" + "; ".join(" ".join(map(str, row)) for row in data) + "]; "
        test = f"a({{0}}, 1) > {limit} & a({{0}}, 2) ~= 4"
        expected = data[~((data[:, 0] > limit) & (data[:, 1] != 4))].tolist()
        for change in (
            f"a({test.format(':')}, :) = [];",
            f"a = a(find(~({test.format(':')})), :);",
            f"for k = size(a, 1):-1:1, if {test.format('k')}, a(k, :) = []; end, end",
        ):
            assert value(given + change) == expected


@pytest.mark.filterwarnings("error")
def test_mutated_sources_give_a_value_or_a_clear_error(monkeypatch):
    monkeypatch.setattr(flow, "MAX_LOOP_TERMS", 2_000)
    rng, refused = random.Random(0), 0
    sources = [re.findall(r"'\w*'|[\w.]+ ?|[=~<>]=|.", source) for source in RESULTS]
    words = [word for source in sources for word in source] + ["[]", "Inf", "NaN", "1e9", "{}"] * 20
    for _ in range(1200):
        parts = list(rng.choice(sources))
        for _ in range(rng.randint(1, 2)):
            parts[rng.randrange(len(parts))] = rng.choice(["", *rng.sample(words, 4)])
        try:
            rows = Script(GIVEN + "".join(parts), "x.m").rows("a", 0)
            assert all(row.place.line == 1 for row in rows)
        except InputError as error:
            assert str(error).startswith(("x.m, line 1: ", "x.m: a is missing"))
            refused += 1
    assert 120 < refused < 1100
