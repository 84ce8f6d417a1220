"""What one statement does to the variables."""

from fnmatch import fnmatchcase

from sweep.cases.matlab.blocks import MAX_STATEMENTS, Program, Statement, too_many_statements
from sweep.cases.matlab.columns import INDEX_FUNCTIONS
from sweep.cases.matlab.expressions import Evaluator
from sweep.cases.matlab.functions import FUNCTIONS
from sweep.cases.matlab.syntax import Name
from sweep.cases.matlab.values import Budget, Text, UnsupportedError, Value, matrix, text_of
from sweep.cases.matlab.workspace import Spoiled, Workspace
from sweep.cases.text import Place, quoted

MAX_WORK = 100_000_000  # elements computed in one file, outside its loops
TERM_COST = 100  # elements that take as long as one term of a statement

_COLUMNS = {name: matrix(i) for table in INDEX_FUNCTIONS.values() for name, i in table.items()}
# Commands that leave every variable as it is.
_HARMLESS = {
    "addpath", "axis", "beep", "clc", "clf", "close", "diary", "disp", "display", "drawnow", "echo",
    "figure", "format", "fprintf", "grid", "hold", "legend", "more", "pause", "plot", "printf",
    "pst_var", "save", "sprintf", "subplot", "tic", "title", "toc", "warning", "who", "whos",
    "xlabel", "ylabel",
}  # fmt: skip


class Effects:
    """Applies statements to a workspace.

    ``doubt`` is given for a statement that may or may not be reached, and says what that depends
    on. Whatever the statement would set is then spoiled.
    """

    def __init__(self, program: Program, file: str) -> None:
        self._program, self._file = program, file
        self.workspace = Workspace()
        budget = Budget(MAX_WORK, f"the file computes more than {MAX_WORK:,} elements")
        self.evaluator = Evaluator(program, self.workspace, budget)
        self.looping = False
        self._steps = 0

    def apply(self, statement: Statement, doubt: str = "") -> None:
        self.screen(statement)
        word, line = statement.tokens[0].text, statement.line
        if len(statement.sides) > 1:
            self._assign(statement, doubt)
        elif self.workspace.knows(word) or word in FUNCTIONS or word in _HARMLESS:
            if statement.tokens[-1].text in ("+", "-") and word not in _HARMLESS:
                raise self.refusal(statement)  # Octave's bus++ does more than print
        elif word in ("error", "assert"):
            # A guard changes no data, so one that cannot be worked out is taken to pass.
            if not doubt:
                self._guard(statement)
        elif word in ("clear", "clearvars"):
            self._clear(statement, doubt)
        elif word in ("global", "persistent"):
            self.workspace.outside |= statement.names
        elif word == "define_constants":
            for name, column in _COLUMNS.items():
                self.set(name, column, line, doubt)
        else:
            raise self.refusal(statement)

    def screen(self, statement: Statement) -> None:
        """Count a statement's work, and refuse it if it calls what can set any variable."""
        self._count(statement.line, len(statement.tokens))
        if not statement.names.isdisjoint(self._program.meddlers):
            raise self.refusal(statement)

    def set(self, name: str, value: Value | Spoiled, line: int, doubt: str = "") -> None:
        self._count(line, 1)
        if name != "~":
            value = Spoiled(f"{name} depends on {doubt}", line) if doubt else value
            self.workspace.set(name, value, line)

    def refusal(self, statement: Statement) -> Exception:
        return Place(self._file, statement.line).error(
            f"the statement that starts with {quoted(statement.tokens[0].text)} might change the "
            "case, and the file is parsed and never run. Remove it, or write its result as plain "
            "numbers."
        )

    def _count(self, line: int, terms: int) -> None:
        """A loop pays from its budget, and stops at its next statement once that is spent."""
        if self.looping:
            self.evaluator.budget.left -= terms * TERM_COST
            return
        self._steps += 1
        if self._steps > MAX_STATEMENTS:
            raise too_many_statements(Place(self._file, line))

    def _assign(self, statement: Statement, doubt: str) -> None:
        target, line = statement.sides[0], statement.line
        listed = bool(target) and target[0].text == "["
        named = bool(target) and target[0].kind == "name"
        if not listed and not (named and all(token.kind == "symbol" for token in target[1:2])):
            raise Place(self._file, line).error(
                "this is not a MATLAB statement. Make it a comment with %."
            )
        values: list[Value] = []
        missing = Spoiled("the statement sets more variables than it has results", line)
        try:
            values = [] if doubt else self._results(statement)
        except UnsupportedError as error:
            missing = Spoiled(error.reason, error.line or line)
        for i, name in enumerate(statement.targets):
            self.set(name, values[i] if i < len(values) else missing, line, doubt)

    def _results(self, statement: Statement) -> list[Value]:
        target, *rest = statement.sides
        if len(rest) > 1:
            raise UnsupportedError("the statement has more than one equals sign")
        if len(target) == 1:
            return [self.evaluator.value(statement.source)]
        if target[0].text == "[" and all(t.kind == "name" or t.text in "[~,]" for t in target):
            return self.evaluator.values(statement.source, len(statement.targets))
        return [self.evaluator.assigned(statement.target, statement.source)]

    def _guard(self, statement: Statement) -> None:
        """Stop where MATLAB would, since the data after that point was never meant to be used."""
        word, message = statement.tokens[0].text, ""
        try:
            call = statement.source
            first = call.arguments[0] if isinstance(call, Name) and call.arguments else None
            if word == "assert" and (first is None or self.evaluator.holds(first)):
                return
            if word == "error" and first is not None:
                if not self.evaluator.value(first).size:
                    return  # an empty message raises nothing
                texts = [token.text[1:-1] for token in statement.tokens if token.kind == "string"]
                message = f", {quoted(': '.join(texts))}" if texts else ""
        except UnsupportedError:
            if word == "assert":
                return
        raise Place(self._file, statement.line).error(
            f"the file stops here with its own {word}{message}. Correct the setting that it checks."
        )

    def _clear(self, statement: Statement, doubt: str) -> None:
        line, variables = statement.line, self.workspace.variables
        try:
            patterns = self._words(statement)
        except UnsupportedError:
            patterns, doubt = [], doubt or "a form of clear that is not supported"
        keep = patterns[:1] == ["-except"]
        if any(word.startswith("-") or word in ("global", "classes") for word in patterns[keep:]):
            patterns, keep, doubt = [], False, doubt or "a form of clear that is not supported"
        if not patterns or patterns[0] in ("all", "variables"):
            patterns = ["*"]
        names = {word for word in patterns if self.workspace.knows(word)}
        if keep or any("*" in word for word in patterns):
            names = set()
            for root in (name.partition(".")[0] for name in variables):
                for _ in patterns:
                    self._count(line, 1)
                if keep != any(fnmatchcase(root, pattern) for pattern in patterns):
                    names.add(root)
        for name in sorted(names):
            self.set(name, Spoiled(f"{name} is cleared", line, cleared=True), line, doubt)

    def _words(self, statement: Statement) -> list[str]:
        """The arguments of ``clear a b*`` or of ``clear('a', 'b*')``."""
        tokens = statement.tokens[1:]
        self.evaluator.budget.spend(TERM_COST * sum(len(token.text) for token in tokens))
        if not tokens or tokens[0].text != "(":
            line = "".join(" " * token.spaced + token.text.strip("'\"") for token in tokens)
            return line.split()
        call = statement.source
        if not isinstance(call, Name) or call.arguments is None:
            raise UnsupportedError("this is not a call")
        return [text_of(self.evaluator.value(a) if a else Text(":")) for a in call.arguments]
