"""One call of the user's functions."""

import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from math import prod
from typing import Any

import numpy as np

from moidist.errors import CannotStart, InputError, NoValue, ShapeError, StoreError, suggestion
from moidist.formulas.program import TAKE
from moidist.formulas.samples import Traits
from moidist.models.evaluation import Evaluation, Printout
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.table import (
    CONSTRAINT,
    ERROR,
    FIDELITY,
    OWN,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Outputs,
    is_usable,
)

from .numbers import NotNumbers, as_numbers
from .reader import FullerAnswer, Reader


class Need(IntEnum):
    VALUES = 0
    BOTH = 1
    JACOBIAN = 2  # the values are known already


class Oddity(Enum):
    """Of a failure that, if no point does better, is a mistake in the model's form."""

    MALFORMED = auto()
    MISFIT = auto()  # a formula does not fit it, which no other point will change
    FULLER = auto()  # it has more in it than the first answer, which may then have been the odd one


@dataclass
class Answer:
    """For the m points of one call; m is 1 unless the problem is vectorized."""

    outputs: Outputs = field(default_factory=dict)
    extras: list[dict[str, Any]] | None = None
    traits: Traits | None = None  # None if the call failed
    trouble: str | None = None  # why it did, or else why the Jacobian is missing
    oddity: Oddity | None = None
    faults: dict[int, str] = field(default_factory=dict)  # why single rows hold NaN
    units: Mapping[str, str] = field(default_factory=dict)  # that a program printed
    resized: "Answer | None" = None  # what it would be, if its arrays had the right lengths


def call(model: Model, x: Array, need: Need, traits: Traits | None, fidelity: int = 0) -> Answer:
    """Evaluate at the (m, n) points. `traits` are known once the model has answered well."""
    reader, evaluation = Reader(model, x, lenient=traits is not None), Evaluation(())
    keywords = {FIDELITY: model.formulas.fidelity_names[fidelity]} if model.fidelities else {}
    traits = None if fidelity else traits  # a coarse answer has arrays of its own lengths
    answer = Answer(traits=traits, faults=reader.faults)
    try:
        if need != Need.JACOBIAN:
            said = reader.run(model.objectives, **keywords)
            evaluation = said if isinstance(said, Evaluation) else Evaluation(said)
            _read_values(reader, evaluation, answer)
        _read_slopes(reader, evaluation, answer, need, traits)
        if isinstance(evaluation, Printout):
            answer.units = evaluation.units
        if traits is not None and need != Need.JACOBIAN:
            return _with_same_lengths(answer, traits, model)
        return answer
    except (StoreError, CannotStart):
        raise
    except (NoValue, InputError) as error:
        failure = _remains(reader, evaluation, getattr(error, "outputs", {}), str(error))
        known = ((c, failure.outputs.get((VALUE, c.name), np.zeros(0))) for c in model.limits)
        # Beyond a limit, a model may well leave the rest out.
        if isinstance(error, InputError) and not any((c.excess(y) > 0).any() for c, y in known):
            failure.oddity = {FullerAnswer: Oddity.FULLER, ShapeError: Oddity.MISFIT}.get(
                type(error), Oddity.MALFORMED
            )
        return failure
    except (Exception, SystemExit) as error:
        return Answer(trouble=explained(error))


def _read_values(reader: Reader, evaluation: Evaluation, answer: Answer) -> None:
    model, traits, outputs = reader.model, answer.traits, answer.outputs
    values: Any = evaluation.values
    extras, formulas = reader.mapping(evaluation.extras), model.formulas
    if by_name := isinstance(values, Mapping) and model.objective_names is not None:
        named, names = values, formulas.given(0)
        values = [_output(named, name, "objective_names") for name in names]
        if reader.lead and names:
            columns = zip(names, values, strict=True)
            values = list(np.hstack([reader.row(name, column, 1) for name, column in columns]))
        extras = {name: v for name, v in named.items() if name not in names} | extras
    k = formulas.k
    if not by_name or names:
        f = _objectives(reader, values, traits)
        names = formulas.given(k := k if formulas.judged else f.shape[1])
        outputs |= {(VALUE, name): f[:, i : i + 1] for i, name in enumerate(names)}
    for name in model.output_errors if traits is None else ():
        _output(extras, name, "value_error")
    for name in formulas.needed(k)[len(names) :] if model.limits or model.program.texts else ():
        program, source, others = formulas.program, "limits", list[str]()
        if name in program.outputs:
            source = f"{program.places[program.results[name]]} is unknown. The formula"
            others = [*model.domain.names, *program.texts]
        raw = _output(
            dict.fromkeys(names if model.objective_names else ()) | extras, name, source, others
        )
        outputs[VALUE, name] = _entries(reader, name, raw, traits, formulas.may_be_array(name, k))
        del extras[name]
    formulas.program.require_no_clash(outputs, [extras])
    _read_value_errors(reader, evaluation.value_error, names, outputs, extras)
    counts, own = _read_constraints(reader, evaluation.constraints, outputs)
    if traits is None:
        widths = {name: outputs[VALUE, name].shape[1] for name in formulas.program.outputs}
        answer.traits = replace(formulas.form(k, False, counts, own, widths), by_name=by_name)
    elif (counts, own) != (traits.counts, traits.own):
        now, before = sum(counts) + own, sum(traits.counts) + traits.own
        raise (FullerAnswer if now > before else InputError)(
            f"The model gave {now} constraints here, but {before} before. It must answer in the "
            "same form everywhere."
        )
    answer.extras = reader.extras(extras or None)


def _objectives(reader: Reader, raw: Any, traits: Traits | None) -> Array:
    if not reader.model.vectorized:
        raw = reader.numbers("objectives", raw)
        # Before any shape is looked at: a solver that gives up rarely bothers with the rest.
        if not is_usable(raw).all():
            raise NoValue(unusable("objectives", raw))
    derived = len(set(reader.model.objective_names or ()) & reader.model.program.texts.keys())
    f = reader.row("objectives", raw, traits.k - derived if traits else None)
    if not (k := f.shape[1]):
        raise InputError("objectives returned no values.")
    for name, count in reader.model.stated_counts().items() if traits is None else ():
        if count != k + derived:
            remedy = " With formulas, return the outputs as a dict by name." * bool(derived)
            raise InputError(
                f"{name} has {count} entries, but objectives returned {k} values.{remedy}"
            )
    return f


def _entries(
    reader: Reader, name: str, raw: Any, traits: Traits | None, may_be_array: bool
) -> Array:
    """(m, width) of an output that has a limit, or that a formula uses."""
    values, program = reader.numbers(name, raw), reader.model.program
    shape = [size for size in values.shape[len(reader.lead) :] if size != 1]
    if not reader.lead and not (values.size and is_usable(values).all()):
        raise NoValue(f"{name} is empty, NaN or infinite, so no limit or formula can use it")
    if shape and not (may_be_array or traits):
        raise InputError(
            f"{name} has {prod(shape):,} entries, and a limit needs one number. Put the limit on a "
            f'formula such as "max({name})".'
        )
    if len(shape) > 1 and any(
        name in program.reads(s.operands) for s in program.steps if s.operation == TAKE
    ):
        raise ShapeError(
            f"{name} has the shape {tuple(shape)}, and formulas index only flat arrays. Flatten it."
        )
    if traits and shape and not may_be_array:
        raise InputError(_other_length(name, prod(shape), 1))
    lead = values.shape[: len(reader.lead)]
    return reader.row(name, values.reshape(*lead, -1), prod(shape))


def _with_same_lengths(answer: Answer, traits: Traits, model: Model) -> Answer:
    """The answer, or a failure if one of its arrays has another length than the first answer's."""
    widths = tuple((name, answer.outputs[VALUE, name].shape[1]) for name, _ in traits.widths)
    for (name, width), (_, usual) in zip(widths, traits.widths, strict=True):
        if width != usual:
            values = {key: column for key, column in answer.outputs.items() if key[0] == VALUE}
            failure = Answer(values, trouble=_other_length(name, width, usual))
            with suppress(ShapeError):
                answer.traits = replace(traits, widths=widths)
                model.formulas.evaluating(answer.traits).require_numbers(model.formulas.judged)
                failure.resized = answer
            return failure
    return answer


def _other_length(name: str, width: int, usual: int) -> str:
    return (
        f"{name} has {width:,} entries here, but had {usual:,} before. Give it the same length at "
        "every point, such as by sampling it at fixed places."
    )


def _read_value_errors(
    reader: Reader, raw: Any, names: tuple[str, ...], outputs: Outputs, extras: Mapping[str, Any]
) -> None:
    """Of the objectives `names` in their order, or of any outputs by name."""
    if raw is None and callable(reader.model.value_error):
        raw = reader.run(reader.model.value_error)
        outputs |= {(ERROR, name): np.zeros((len(reader.x), 1)) for name in names}
        raw = reader.numbers("value_error", raw) if raw is None else raw
    if not isinstance(raw, Mapping):
        if raw is not None and reader.model.program.texts and np.ndim(raw) == len(reader.lead):
            names = tuple(dict.fromkeys([*names, *reader.model.program.outputs]))
        _read_bound(reader, "value_error", raw, ERROR, names, outputs)
        return
    given = {name: column for (kind, name), column in outputs.items() if kind == VALUE}
    for name, bound in raw.items():
        width = np.size(_output({**extras, **given}, name, "value_error")) // len(reader.x)
        outputs[ERROR, name] = np.nan_to_num(
            reader.bound("value_error", bound, width), nan=np.inf, posinf=np.inf
        )


def _read_constraints(reader: Reader, own: Any, outputs: Outputs) -> tuple[tuple[int, ...], int]:
    """Returns how many values each of the problem's gave, and how many came with the answer."""
    counts = []
    for i, constraint in enumerate(reader.model.constraints):
        if constraint.matrix is None:
            values = outputs[CONSTRAINT, str(i)] = reader.constraint(i)
        counts.append(values.shape[1] if constraint.matrix is None else len(constraint.matrix))
    if own is not None:
        outputs[OWN] = reader.row("constraints", own)[:, ::-1]
    return tuple(counts), 0 if own is None else outputs[OWN].shape[1]


def _read_bound(
    reader: Reader, argument: str, raw: Any, kind: str, names: tuple[str, ...], outputs: Outputs
) -> None:
    if raw is not None or callable(getattr(reader.model, argument)):
        bound = reader.bound(argument, raw, len(names))
        bound[np.isnan(bound)] = np.inf  # NaN would read as if none had come
        outputs |= {(kind, name): bound[:, i : i + 1] for i, name in enumerate(names)}


def _read_slopes(
    reader: Reader, evaluation: Evaluation, answer: Answer, need: Need, traits: Traits | None
) -> None:
    """If they fail, the values stay."""
    assert answer.traits is not None
    model, raw, outputs = reader.model, evaluation.jacobian, answer.outputs
    if traits is None and (raw is not None or model.jacobian is not None):
        answer.traits = replace(answer.traits, has_jacobian=True)
    wanted = answer.traits.has_jacobian and (raw is not None or need != Need.VALUES)
    if not wanted and evaluation.gradient_error is None:
        return
    names = model.formulas.names_for(answer.traits.k)
    try:
        if wanted and (
            raw is not None or not outputs or np.isfinite(next(iter(outputs.values()))).any()
        ):
            raw = reader.run(model.jacobian) if raw is None and model.jacobian else raw
            if raw is None:
                raise InputError("jacobian returned None. It must return a (k, n) array.")
            slopes = reader.jacobian(raw, len(names))
            outputs |= {(SLOPE, name): slopes[:, i] for i, name in enumerate(names)}
        _read_bound(
            reader, "gradient_error", evaluation.gradient_error, SLOPE_ERROR, names, outputs
        )
    except (Exception, SystemExit) as error:
        if traits is None and isinstance(error, InputError):
            raise
        answer.trouble = str(error) if isinstance(error, InputError) else explained(error)
        for name in names:
            outputs.pop((SLOPE, name), None)


def _remains(
    reader: Reader, evaluation: Evaluation, named: Mapping[str, Any], reason: str
) -> Answer:
    """A failure, with whatever has a name in one point's answer."""
    failure, formulas = Answer(trouble=reason), reader.model.formulas
    if reader.lead:
        return failure
    values: Any = evaluation.values
    given = dict(evaluation.extras) if isinstance(evaluation.extras, Mapping) else {}
    with suppress(TypeError, ValueError):
        if isinstance(values, Mapping):
            given |= values
        elif len(values) > 1:
            given |= dict(zip(formulas.given(len(values)), values, strict=True))
    for name, value in (given | dict(named)).items():
        with suppress(NotNumbers, ValueError):
            failure.outputs[VALUE, str(name)] = as_numbers(value).reshape(1, -1)
    return failure


def _output(outputs: Mapping[Any, Any], name: str, source: str, others: Sequence[str] = ()) -> Any:
    """`others` are further names that may have been meant."""
    if name not in outputs:
        known = list(map(str, outputs))
        listed = (
            f"It has {', '.join(known[:20])}." if known else "Return a dict of outputs by name."
        )
        remedy = suggestion(name, [*known, *others], listed)
        kind = ShapeError if others and remedy != listed else InputError
        raise kind(f"{source} has {name!r}, but the model's answer does not. {remedy}")
    return outputs[name]


def unusable(name: str, values: Array) -> str:
    what = "a value too large to compute with" if np.isfinite(values).all() else "NaN or infinity"
    return f"{name} returned {what}: {values.tolist()}"


def explained(error: BaseException) -> str:
    """The error in one line, then the traceback from the user's own code on."""
    if isinstance(error, NoValue):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("moidist."):
        frames = frames.tb_next
    headline = f"{type(error).__name__}: {error}".strip()
    if frames is None:
        unfit = isinstance(error, TypeError) and "positional argument" in headline
        remedy = ". It must take one argument, the array x of all variables."
        return headline + remedy if unfit else headline
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return f"{headline.splitlines()[0]}\n{trace.rstrip()}"
