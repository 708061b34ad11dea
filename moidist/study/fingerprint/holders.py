"""The data in values, and in objects of installed packages."""

import copyreg
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import prod
from types import GetSetDescriptorType, MemberDescriptorType
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from moidist.models import code

# Attributes that differ between two objects with the same data.
BOOKKEEPING = re.compile(
    r"_.*(cache|lock|logger|handle|hash|factorizations|ptr|(?<![a-z])(u?u?id|pid)\b).*|u?uid", re.I
)
LABELS = ("index", "columns", "indexes", "units", "unit")  # of pandas, xarray and quantities
LARGEST_ARRAY = 10**7  # entries that are read from one that may lie on disk
FEW_ENTRIES = 64  # so small an array was probably typed in, and not computed
# Bits of a mantissa that count. A computed array's last ones differ from machine to machine.
TYPED_BITS = 36
COMPUTED_BITS = 24


def plain(thing: Any) -> bytes | None:
    """The bytes of a value that holds no other, and None for anything else."""
    if _is_location(thing):
        return b"a path"  # paths change when a study moves to another machine
    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes):
        return repr(thing.item() if isinstance(thing, np.generic) else thing).encode()
    if isinstance(thing, np.ndarray | np.generic) and thing.dtype.kind in "biufc":
        with np.errstate(over="ignore"):
            return (np.asarray(thing.real, np.float32) + 0).tobytes()  # adding 0 turns -0 into 0
    return None


def details(thing: Any) -> bytes | None:
    """What `plain` leaves out of a value, but is the same on every machine."""
    if _is_location(thing):
        return _details_of_location(thing)
    if not isinstance(thing, np.ndarray | np.generic) or isinstance(thing, float | complex | str):
        return None
    array = np.asarray(thing)
    found = [repr(array.shape).encode(), np.ma.getmask(thing).tobytes()]
    if array.dtype.kind in "fc":
        found.append(_rounded(array.real))
    if array.dtype.kind == "c":
        found.append(_rounded(array.imag))
    if array.dtype.kind not in "fcS":
        found.append(array.astype(np.int64).tobytes())
    return b"".join(found)


def contents(thing: Any) -> list[tuple[str, Any]]:
    """The data in a package's object, by the first way of asking that it supports."""
    for way in (_sparse, _mapping, _array, _pickled, _attributes):
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return list(way(thing))
    return []


def _is_location(thing: Any) -> bool:
    return isinstance(thing, str) and bool(re.match(r"(~|\.\.?)?/|\w+://", thing))


def _details_of_location(text: str) -> bytes | None:
    """A relative path counts, as does the path in a URL, and a deck that only starts like a path."""
    if "\n" in text or text.startswith("."):
        return repr(text).encode()
    if text.startswith(("/", "~")):
        return None
    try:
        return urlsplit(text).path.encode(errors="replace")
    except ValueError:
        return None


def _rounded(array: np.ndarray) -> bytes:
    """The numbers without their last bits, but with the whole range of their exponents."""
    bits = TYPED_BITS if array.size <= FEW_ENTRIES else COMPUTED_BITS
    mantissa, exponent = np.frexp(array.astype(float))
    with np.errstate(over="ignore"):
        rounded = np.ldexp(np.rint(mantissa * 2.0**bits), exponent - bits)
    return bytes((rounded + 0).tobytes())


def _sparse(thing: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of a sparse matrix in canonical CSR form. Raises for any other object."""
    matrix = type(thing).tocsr(thing, copy=True)
    matrix.sum_duplicates()
    for name in ("shape", "data", "indices", "indptr"):
        yield f".{name}", getattr(matrix, name)


def _mapping(thing: Any) -> Iterator[tuple[str, Any]]:
    """The items of a mapping. Raises for any other object."""
    if not isinstance(thing, Mapping):
        raise TypeError
    yield ".items", dict(thing)


def _array(thing: Any) -> Iterator[tuple[str, Any]]:
    """The values, labels and units of an array-like, or only the shape of a very large one.

    Raises for any other object.
    """
    if not hasattr(type(thing), "__array__"):
        raise TypeError
    shape = tuple(getattr(thing, "shape", ()))
    if prod(shape) > LARGEST_ARRAY:
        yield ".shape", shape
        return
    is_tensor = hasattr(thing, "detach")  # PyTorch's refuse NumPy while they track gradients
    array = np.asarray(thing.tolist() if is_tensor else thing)
    yield ".values", array if plain(array) is not None else array.tolist()
    for name in LABELS:
        label = getattr(thing, name, None)
        if label is not None and not callable(label):
            yield f".{name}", str(label) if name.startswith("unit") else label


def _pickled(thing: Any) -> Iterator[tuple[str, Any]]:
    """What the package itself takes for the object's data: that which it would pickle."""
    reducer = copyreg.dispatch_table.get(type(thing))
    reduced: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # the name of a global
        return
    padded: list[Any] = [*reduced, None, None, None]
    arguments, state, list_items, dict_items = padded[1:5]
    arguments = tuple(argument for argument in arguments if argument is not type(thing))
    if arguments:
        yield ".arguments", arguments
    has_slots = isinstance(state, tuple) and len(state) == 2 and isinstance(state[1], dict)
    for part in state if has_slots else [state]:
        if isinstance(part, dict):
            yield from _without_bookkeeping(part)
        elif part is not None:
            yield ".state", part
    if list_items or dict_items:
        yield ".items", list(list_items or dict_items)


def _attributes(thing: Any) -> Iterator[tuple[str, Any]]:
    """The attributes of an object, with those that an extension type declares."""
    found = dict(code.instance_dict(thing))
    for kind in type(thing).__mro__:
        for name, member in vars(kind).items():
            is_field = isinstance(member, GetSetDescriptorType | MemberDescriptorType)
            if is_field and not name.startswith("__"):
                with suppress(Exception):
                    found[name] = getattr(thing, name)
    return _without_bookkeeping(found)


def _without_bookkeeping(attributes: dict[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in list(attributes.items()):
        if not BOOKKEEPING.fullmatch(str(name)):
            yield f".{name}", value
