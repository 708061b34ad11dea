"""From the text of formulas to a `Program`. Python's parser finds their structure; nothing is run."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeVar

from moidist.errors import InputError, suggestion
from moidist.space.choices import Choice
from moidist.space.domain import entries_of
from moidist.support.arguments import names

from .jets import DERIVATIVES
from .program import (
    GREATEST,
    JOIN,
    LOOKUP,
    MAXIMUM,
    MEAN,
    NUMBER,
    OUTPUT,
    QUANTILE,
    SUM,
    TAKE,
    VARIABLE,
    Program,
    Step,
)

LONGEST = 20_000  # characters of one formula
MOST_STEPS = 5_000  # of all formulas
MOST_ITEMS = 10_000  # of a list, with the lists in it written out: as many as one formula can spell
DEEPEST = 250  # steps that rest on one another; what walks them must stay within Python's stack
WORD = re.compile(
    r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|`[^`]+`|\"[^\"]+\"|'[^']+'|[^\W\d]\w*|\s"
)
QUOTES = "\"'"  # around a scenario's name
OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
REMEDIES = {
    "^": "Write a power as a**2.",
    "<>=!≤≥": "State a condition under limits, and a kink with max or min.",
    "`": "A name with a space stands between two backticks.",
    "\u2212\u2013": "Use the keyboard's hyphen as a minus sign.",
    "\xd7\xb7": "Write a product as a * b.",
}
ARITHMETIC = "A formula has numbers, names, + - * / **, functions, lists and indices."

Steps = TypeVar("Steps")


def program_of(
    texts: Any,
    variables: Sequence[str],
    choices: Iterable[Choice] = (),
    vectors: Sequence[str] = (),
    scenarios: Sequence[str] = (),
) -> Program:
    """Compile the formulas. A name that is neither a formula nor a variable is taken for an output.

    The one exception is `pi` without backticks, which is then the constant. With `scenarios`, this is
    the program for one run, as if its scenario were the only one.
    """
    texts = {} if texts is None else texts
    if not isinstance(texts, Mapping):
        raise InputError(
            f'formulas must be by name, such as {{"peak": "max(stress)"}}, not {texts!r}.'
        )
    for name in names("The formulas' names", list(texts)):
        if name in variables or name in vectors:
            raise InputError(f"{name!r} names both a variable and a formula. Rename one.")
        if not isinstance(texts[name], str):
            raise InputError(
                f'The formula {name} must be text, such as "2 * a", not {texts[name]!r:.80}.'
            )
    texts = {name: text.strip() for name, text in texts.items()}
    compiler = Compiler(texts, variables, choices, vectors, scenarios)
    for name in texts:
        compiled(name, compiler.named)
    compiler.program.widths({})
    return compiler.program


def compiled(name: str, read: Callable[[str], Steps]) -> Steps:
    """Return what `read` makes of a name, or refuse a formula that is beyond Python's parser."""
    try:
        return read(name)
    except (RecursionError, MemoryError):
        raise _too_large(name) from None


class Compiler:
    """Adds the steps of formulas to a `Program`. Its methods return the position of a step."""

    def __init__(
        self,
        texts: dict[str, str],
        variables: Sequence[str],
        choices: Iterable[Choice],
        vectors: Sequence[str],
        scenarios: Sequence[str],
    ) -> None:
        self.program = Program(texts)
        self._scenarios = scenarios
        self._variables = set(variables)
        self._vectors = {name: entries_of(name, variables) for name in vectors}
        self._choices = {choice.name: choice for choice in choices}
        self._open: list[str] = []  # the formulas being read, each for the one before it
        self._depths: dict[int, int] = {}  # by step: the longest chain of steps that ends in it
        self._items: dict[int, int] = {}  # by step: see `_count_items`
        self._place = ""  # of the next step in the text, for messages

    def named(self, name: str) -> int:
        """The step of a formula, a variable or an output. A formula is read at its first use."""
        program = self.program
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(
                f"The formulas go in a circle: {circle}. A formula cannot have the name of an output "
                "that it uses: rename it."
            )
        steps = self._steps_by_name
        if name in steps:
            return steps[name]
        if name in program.texts:
            self._open.append(name)
            steps[name] = self._read(self._parsed(program.texts[name]))
            self._open.pop()
        elif name in self._vectors:
            entries = [self.named(entry) for entry in self._vectors[name]]
            steps[name] = self.step(JOIN, *entries)
        elif name in self._variables:
            steps[name] = program.results[name] = self.step(VARIABLE, detail=name)
        else:
            steps[name] = self._output(name)
        return steps[name]

    @property
    def _steps_by_name(self) -> dict[str, int]:
        """The names that have been read so far."""
        return self.program.results

    def _output(self, name: str) -> int:
        return self.step(OUTPUT, detail=name)

    def _read_in(self, scenario: str, node: ast.expr) -> int:
        """Add the steps of a node in one scenario. For a single run, that is the run's own."""
        return self._read(node)

    def _statistic(self, node: ast.expr, name: str, operand: ast.expr, level: float) -> int:
        """Add the steps that reduce an array by one of the `STATISTICS`."""
        array = self._read(operand)
        self._place = self._of(node)
        return STATISTICS[name](self, array, level)

    def step(self, operation: str, *operands: int, detail: Any = None) -> int:
        step = Step(operation, operands, detail)
        position = self.program.add(step, self._place)
        self._depths[position] = 1 + max((self._depths[i] for i in operands), default=0)
        if self._depths[position] > DEEPEST or position > MOST_STEPS:
            raise _too_large(self._open[-1] if self._open else "over all scenarios")
        self._items[position] = self._count_items(step)
        if self._items[position] > MOST_ITEMS:
            raise InputError(
                f"{self._place} lists over {MOST_ITEMS:,} entries, counting those of the lists in "
                "it. Reduce its parts first, or let the model return them as one array."
            )
        return position

    def number(self, value: float) -> int:
        return self.step(NUMBER, detail=value)

    def _count_items(self, step: Step) -> int:
        """How many items lists have put into a step's result. An output counts as one item.

        Lists of lists multiply, so a few short formulas could ask for any amount of memory.
        """
        counts = [self._items[i] for i in step.operands]
        if step.operation == JOIN:
            return sum(counts)
        is_index = step.operation == TAKE and isinstance(step.detail, int)
        if is_index or step.operation in (SUM, MEAN, GREATEST, QUANTILE):
            return 1
        return max(counts, default=1)

    def _parsed(self, text: str) -> ast.expr:
        """The syntax tree of a formula. Names are masked, so any word may be one, even `lambda`."""
        if len(text) > LONGEST:
            raise _too_large(self._open[-1])
        if not text.strip():
            raise InputError(f"The formula {self._open[-1]} is empty. Write it, or remove it.")
        masked = WORD.sub(_masked, text)
        odd = re.search(r"[^-+*/()\[\],:.0-9eEn ]", masked)
        if odd:
            remedies = (remedy for marks, remedy in REMEDIES.items() if odd[0] in marks)
            raise InputError(
                f"{self._at(*odd.span())} cannot be used. {next(remedies, ARITHMETIC)}"
            )
        try:
            return ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg or "digits" in error.msg:
                raise _too_large(self._open[-1]) from None
            start = min(error.offset or len(text), len(text)) - 1
            raise InputError(
                f"{self._at(start, start + 20)} is not arithmetic. Check the brackets, write a product "
                "as 2 * a, and put a name with a space in `backticks`."
            ) from None

    def _read(self, node: ast.expr) -> int:
        """Add the steps of one node of the syntax tree."""
        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e300:
                return self.number(float(value))
            case ast.Name() | ast.Attribute(ast.Name()) if self._owner(node) in self._choices:
                return self._property(node, self._choices[self._owner(node)])
            case ast.Name():
                return self._name(node)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._read(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self._apply(node, "negative", [operand])
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return self._apply(node, OPERATORS[type(operator)], [left, right])
            case ast.List([_, *_] as items):
                return self._apply(node, JOIN, items)
            case ast.Subscript(operand, ast.Slice(lower, upper, stride)):
                ends = tuple(end and self._index(end) for end in (lower, upper, stride))
                return self._apply(node, TAKE, [operand], ends)
            case ast.Subscript(operand, ast.Name() as index) if self._text(index)[0] in QUOTES:
                return self._read_in(self._scenario_named(index), operand)
            case ast.Subscript(operand, index):
                return self._apply(node, TAKE, [operand], self._index(index))
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(node, self._text(function), arguments)
        message = f"{self._of(node)} cannot be used. {ARITHMETIC}"
        if isinstance(node, ast.Tuple):
            message += " Write decimals with a point."
        if isinstance(node, ast.Call):
            message += " Write a function's name alone, as in sqrt(a)."
        raise InputError(message)

    def _name(self, node: ast.expr) -> int:
        """The step for a name. A variable or a formula called pi takes the constant's place."""
        text = self._text(node)
        self._place = self._of(node)
        if text[0] in QUOTES:
            raise InputError(f"{self._place} cannot be used. {REMEDIES['`']}")
        if text == "pi" and text not in self._variables and text not in self.program.texts:
            self.program.place_of_pi = self._place
            return self.number(math.pi)
        return self.named(text.strip("`"))

    def _owner(self, node: ast.expr) -> str:
        """A name itself, or the name before the dot."""
        return self._text(getattr(node, "value", node)).strip("`")

    def _property(self, node: ast.expr, choice: Choice) -> int:
        """The step for a choice's property; or for its label, if that is a number or a switch."""
        name = ""
        values = choice.labels
        if isinstance(node, ast.Attribute):
            name = self._text(node)[-len(node.attr) :].strip("`")
            values = choice.properties.get(name, [""])
        if any(isinstance(value, str) for value in values):
            known = [key for key, own in choice.properties.items() if str not in map(type, own)]
            remedy = 'Give its choices properties, as in {"steel": {"E": 210e3}}, and name one.'
            if known:
                remedy = suggestion(f"{choice.name}.{name}", [f"{choice.name}.{k}" for k in known])
            raise InputError(f"{self._of(node)} is no number. {remedy}")
        self._place = self._of(node)
        return self.step(LOOKUP, self.named(choice.name), detail=tuple(map(float, values)))

    def _apply(
        self, node: ast.expr, operation: str, operands: list[ast.expr], detail: Any = None
    ) -> int:
        found = [self._read(operand) for operand in operands]
        self._place = self._of(node)
        return self.step(operation, *found, detail=detail)

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> int:
        if name not in FUNCTIONS:
            raise InputError(
                f"{self._of(node)} calls no known function. {suggestion(name, sorted(FUNCTIONS))}"
            )
        count, build = FUNCTIONS[name]
        if count is None and not arguments:
            raise InputError(f"{self._of(node)} needs one or more arguments.")
        if count is not None and len(arguments) != count:
            wanted = "1 argument" if count == 1 else f"{count} arguments"
            raise InputError(f"{self._of(node)} needs {wanted}.")
        if name == "quantile":
            return self._statistic(node, name, arguments[0], self._level(arguments[1]))
        if name in STATISTICS and len(arguments) == 1:
            return self._statistic(node, name, arguments[0], 0.0)
        found = [self._read(argument) for argument in arguments]
        self._place = self._of(node)
        return build(self, *found)

    def _level(self, node: ast.expr) -> float:
        """The level of a quantile, which is no step."""
        match node:
            case ast.Constant(int() | float() as level) if 0 <= level <= 1:
                return float(level)
        raise InputError(f"{self._of(node)} is no level. Give a number from 0 to 1, such as 0.95.")

    def _scenario_named(self, node: ast.expr) -> str:
        """The scenario that a node names in quotes."""
        name = self._text(node)[1:-1]
        if name not in self._scenarios:
            remedy = (
                suggestion(name, self._scenarios) if self._scenarios else "The problem has none."
            )
            raise InputError(f"{self._of(node)} is no scenario. {remedy}")
        return name

    def _index(self, node: ast.expr) -> int:
        """The whole number that a node states, which is no step."""
        text = self._text(node)
        if not re.fullmatch(r"-?\d{1,9}", text):
            raise InputError(
                f"{self._of(node)} is no index. Give one whole number, a slice such as 2:5, or a "
                "scenario's name in quotes."
            )
        return int(text)

    def _text(self, node: ast.expr) -> str:
        return self.program.texts[self._open[-1]][node.col_offset : node.end_col_offset]

    def _of(self, node: ast.expr) -> str:
        """The words with which a message about a node begins."""
        return self._at(node.col_offset, node.end_col_offset or 0)

    def _at(self, start: int, end: int) -> str:
        part = self.program.texts[self._open[-1]][start : min(end, start + 60)]
        return f"In the formula {self._open[-1]}, {part!r} at character {start + 1}"


def _masked(word: re.Match[str]) -> str:
    """What Python's parser sees of a `WORD`. It keeps the length, and so all places in the text."""
    if word[1]:  # a number
        return word[1]
    return " " if word[0].isspace() else "n" * len(word[0])


def _too_large(name: str) -> InputError:
    return InputError(
        f"The formula {name} is too long or too deeply nested. Write a long sum as sum([a, b, c]), and "
        "let the model return many values as one array."
    )


def _max(compiler: Compiler, *operands: int) -> int:
    if len(operands) == 1:
        return compiler.step(GREATEST, *operands)
    return reduce(lambda a, b: compiler.step(MAXIMUM, a, b), operands)


def _min(compiler: Compiler, *operands: int) -> int:
    negated = [compiler.step("negative", operand) for operand in operands]
    return compiler.step("negative", _max(compiler, *negated))


def _abs(compiler: Compiler, operand: int) -> int:
    """The third operand changes no value, but keeps a range from reaching below zero."""
    return _max(compiler, operand, compiler.step("negative", operand), compiler.number(0.0))


def _clip(compiler: Compiler, operand: int, low: int, high: int) -> int:
    return _min(compiler, _max(compiler, operand, low), high)


def _square(compiler: Compiler, operand: int) -> int:
    return compiler.step("power", operand, compiler.number(2.0))


def _norm(compiler: Compiler, array: int) -> int:
    return compiler.step("sqrt", compiler.step(SUM, _square(compiler, array)))


def _std(compiler: Compiler, array: int) -> int:
    deviations = compiler.step("subtract", array, compiler.step(MEAN, array))
    return compiler.step("sqrt", compiler.step(MEAN, _square(compiler, deviations)))


def _hypot(compiler: Compiler, a: int, b: int) -> int:
    return compiler.step("sqrt", compiler.step("add", _square(compiler, a), _square(compiler, b)))


def _tan(compiler: Compiler, angle: int) -> int:
    return compiler.step("divide", compiler.step("sin", angle), compiler.step("cos", angle))


def _arccos(compiler: Compiler, operand: int) -> int:
    right_angle = compiler.number(math.pi / 2)
    return compiler.step("subtract", right_angle, compiler.step("arcsin", operand))


def _times(factor: float) -> Callable[..., int]:
    return lambda compiler, operand: compiler.step("multiply", operand, compiler.number(factor))


def _plain(operation: str) -> Callable[..., int]:
    return lambda compiler, *operands: compiler.step(operation, *operands)


# By name: what reduces one array, given the level that only a quantile has.
STATISTICS: dict[str, Callable[[Compiler, int, float], int]] = {
    "max": lambda compiler, array, level: _max(compiler, array),
    "min": lambda compiler, array, level: _min(compiler, array),
    "mean": lambda compiler, array, level: compiler.step(MEAN, array),
    "std": lambda compiler, array, level: _std(compiler, array),
    "quantile": lambda compiler, array, level: compiler.step(
        QUANTILE, array, detail=(level, (1.0,))
    ),
}
# By name: the number of arguments, None for any, and what adds its steps.
# All kinks are those of a maximum.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., int]]] = {
    **{
        name: (1, _plain(name))
        for name in (*DERIVATIVES, SUM, MEAN)
        if name not in ("negative", *OPERATORS.values())
    },
    "max": (None, _max),
    "min": (None, _min),
    "std": (1, _std),
    "quantile": (2, _plain(QUANTILE)),
    "abs": (1, _abs),
    "clip": (3, _clip),
    "norm": (1, _norm),
    "hypot": (2, _hypot),
    "pow": (2, _plain("power")),
    "tan": (1, _tan),
    "arccos": (1, _arccos),
    "radians": (1, _times(math.pi / 180)),
    "degrees": (1, _times(180 / math.pi)),
}
FUNCTIONS |= {f"a{name}": FUNCTIONS[f"arc{name}"] for name in ("sin", "cos", "tan")}
