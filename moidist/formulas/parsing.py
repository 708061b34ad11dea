"""From the text of formulas to a `Program`. Python's parser finds their structure; nothing is run."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from moidist.errors import InputError, suggestion
from moidist.space.choices import Choice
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
    SUM,
    TAKE,
    VARIABLE,
    Program,
    Step,
)

LONGEST, MOST_STEPS = 20_000, 5_000  # characters of one formula, and steps of all
DEEPEST = 250  # steps that rest on one another; what walks them must stay within Python's stack
WORD = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|`[^`]+`|[^\W\d]\w*|\s")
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


def program_of(texts: Any, variables: Sequence[str], choices: Iterable[Choice] = ()) -> Program:
    """A name that is neither a formula nor a variable is taken for an output."""
    texts = {} if texts is None else texts
    if not isinstance(texts, Mapping):
        raise InputError(
            f'formulas must be by name, such as {{"peak": "max(stress)"}}, not {texts!r}.'
        )
    for name in names("The formulas' names", list(texts)):
        if name in variables:
            raise InputError(f"{name!r} names both a variable and a formula. Rename one.")
        if not isinstance(texts[name], str):
            raise InputError(
                f'The formula {name} must be text, such as "2 * a", not {texts[name]!r:.80}.'
            )
    compiler = _Compiler({name: text.strip() for name, text in texts.items()}, variables, choices)
    for name in texts:
        try:
            compiler.named(name)
        except (RecursionError, MemoryError):
            raise _too_large(name) from None
    compiler.program.widths({})
    return compiler.program


class _Compiler:
    def __init__(
        self, texts: dict[str, str], variables: Sequence[str], choices: Iterable[Choice]
    ) -> None:
        self._choices = {choice.name: choice for choice in choices}
        self.program, self._variables = Program(texts), variables
        self._open: list[str] = []  # the formulas being read, each for the one before it
        self._depths: dict[int, int] = {}
        self._place = ""

    def named(self, name: str) -> int:
        program = self.program
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(
                f"The formulas go in a circle: {circle}. A formula cannot have the name of an output "
                "that it uses: rename it."
            )
        if name not in program.results:
            if name in program.texts:
                self._open.append(name)
                program.results[name] = self._read(self._parsed(program.texts[name]))
                self._open.pop()
            elif name == "pi" and name not in self._variables:
                return self.number(math.pi)
            else:
                kind = VARIABLE if name in self._variables else OUTPUT
                program.results[name] = self.step(kind, detail=name)
        return program.results[name]

    def step(self, operation: str, *operands: int, detail: Any = None) -> int:
        number = self.program.add(Step(operation, operands, detail), self._place)
        self._depths[number] = 1 + max((self._depths[i] for i in operands), default=0)
        if self._depths[number] > DEEPEST or number > MOST_STEPS:
            raise _too_large(self._open[-1])
        return number

    def number(self, value: float) -> int:
        return self.step(NUMBER, detail=value)

    def _parsed(self, text: str) -> ast.expr:
        """Names are masked in place, so that any word may be one, even `lambda`."""
        if len(text) > LONGEST:
            raise _too_large(self._open[-1])
        if not text.strip():
            raise InputError(f"The formula {self._open[-1]} is empty. Write it, or remove it.")
        masked = WORD.sub(lambda m: m[1] or (" " if m[0].isspace() else "n" * len(m[0])), text)
        if odd := re.search(r"[^-+*/()\[\],:.0-9eEn ]", masked):
            remedy = next((r for marks, r in REMEDIES.items() if odd[0] in marks), ARITHMETIC)
            raise InputError(f"{self._at(*odd.span())} cannot be used. {remedy}")
        try:
            return ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg or "digits" in error.msg:
                raise _too_large(self._open[-1]) from None
            start = max(min((error.offset or len(text)) - 1, len(text) - 1), 0)
            raise InputError(
                f"{self._at(start, start + 20)} is not arithmetic. Check the brackets, write a product "
                "as 2 * a, and put a name with a space in `backticks`."
            ) from None

    def _read(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e300:
                return self.number(float(value))
            case ast.Name() | ast.Attribute(ast.Name()) if self._owner(node) in self._choices:
                return self._property(node, self._choices[self._owner(node)])
            case ast.Name():
                self._place = self._of(node)
                return self.named(self._text(node).strip("`"))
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
            case ast.Subscript(operand, index):
                return self._apply(node, TAKE, [operand], self._index(index))
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(node, self._text(function), arguments)
        comma = " Write decimals with a point." * isinstance(node, ast.Tuple)
        prefix = " Write a function's name alone, as in sqrt(a)." * isinstance(node, ast.Call)
        raise InputError(f"{self._of(node)} cannot be used. {ARITHMETIC}{comma}{prefix}")

    def _owner(self, node: ast.expr) -> str:
        return self._text(getattr(node, "value", node)).strip("`")

    def _property(self, node: ast.expr, choice: Choice) -> int:
        """Of a choice; or its label itself, if that is a number or a switch."""
        name, values = "", choice.labels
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
        found, self._place = [self._read(operand) for operand in operands], self._of(node)
        return self.step(operation, *found, detail=detail)

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> int:
        if name not in FUNCTIONS:
            raise InputError(
                f"{self._of(node)} calls no known function. {suggestion(name, sorted(FUNCTIONS))}"
            )
        count, build = FUNCTIONS[name]
        if not arguments or len(arguments) != (count or len(arguments)):
            raise InputError(
                f"{self._of(node)} needs {count or 'one or more'} argument{'s' * (count != 1)}."
            )
        found, self._place = [self._read(argument) for argument in arguments], self._of(node)
        return build(self, *found)

    def _index(self, node: ast.expr) -> int:
        if not re.fullmatch(r"-?\d{1,9}", text := self._text(node)):
            raise InputError(
                f"{self._of(node)} is no index. Give one whole number, or a slice such as 2:5."
            )
        return int(text)

    def _text(self, node: ast.expr) -> str:
        return self.program.texts[self._open[-1]][node.col_offset : node.end_col_offset]

    def _of(self, node: ast.expr) -> str:
        return self._at(node.col_offset, node.end_col_offset or 0)

    def _at(self, start: int, end: int) -> str:
        part = self.program.texts[self._open[-1]][start : min(end, start + 60)]
        return f"In the formula {self._open[-1]}, {part!r} at character {start + 1}"


def _too_large(name: str) -> InputError:
    return InputError(
        f"The formula {name} is too long or too deeply nested. Write a long sum as sum([a, b, c]), and "
        "let the model return many values as one array."
    )


def _max(c: _Compiler, *operands: int) -> int:
    if len(operands) == 1:
        return c.step(GREATEST, *operands)
    return reduce(lambda a, b: c.step(MAXIMUM, a, b), operands)


def _min(c: _Compiler, *operands: int) -> int:
    return c.step("negative", _max(c, *(c.step("negative", operand) for operand in operands)))


def _norm(c: _Compiler, *operands: int) -> int:
    squares = [c.step("power", operand, c.number(2.0)) for operand in operands]
    return c.step("sqrt", c.step("add" if len(squares) == 2 else SUM, *squares))


def _plain(operation: str) -> Callable[..., int]:
    return lambda c, *operands: c.step(operation, *operands)


# By name: the number of arguments, 0 for any, and its steps. All kinks are those of a maximum.
FUNCTIONS: dict[str, tuple[int, Callable[..., int]]] = {
    **{
        n: (1, _plain(n))
        for n in (*DERIVATIVES, SUM, MEAN)
        if n not in ("negative", *OPERATORS.values())
    },
    "max": (0, _max),
    "min": (0, _min),
    "abs": (1, lambda c, a: _max(c, a, c.step("negative", a), c.number(0.0))),  # 0 is its floor
    "clip": (3, lambda c, a, low, high: _min(c, _max(c, a, low), high)),
    "norm": (1, _norm),
    "hypot": (2, _norm),
    "pow": (2, _plain("power")),
    "tan": (1, lambda c, a: c.step("divide", c.step("sin", a), c.step("cos", a))),
    "arccos": (1, lambda c, a: c.step("subtract", c.number(math.pi / 2), c.step("arcsin", a))),
    "radians": (1, lambda c, a: c.step("multiply", a, c.number(math.pi / 180))),
    "degrees": (1, lambda c, a: c.step("multiply", a, c.number(180 / math.pi))),
}
FUNCTIONS |= {f"a{name}": FUNCTIONS[f"arc{name}"] for name in ("sin", "cos", "tan")}
