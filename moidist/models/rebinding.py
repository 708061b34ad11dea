"""Making the functions that use a surrogate use its refined successor.

A constraint may reach the surrogate through a closure, a global, a dict or another object. Those
holders are not copied, since the model may share other data through them. Instead the successor
is put into them while the function runs, and the original is put back afterwards.
"""

import gc
import operator
import sys
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from moidist.errors import InputError

from . import code
from .factory import Factory

CACHED_FUNCTION = type(cache(abs))
PLAIN = (int, float, complex, str, bytes, type(None), np.generic)


def rebound(thing: Any, old: Any, new: Any) -> Any:
    """A function that does what `thing` does, but with the surrogate `new` in place of `old`.

    Raises:
        InputError: if it reaches `old` through something that cannot be changed.
    """
    if thing is old:
        return new
    if isinstance(thing, Rebound):
        return Rebound(thing.function, thing.original, new)
    if callable(thing) and _Search(thing, old).uses_surrogate:
        return Rebound(thing, old, new)
    return thing


class Rebound:
    """A function that was written for the `original` surrogate, and runs with the `refined` one."""

    def __init__(self, function: Callable[..., Any], original: Any, refined: Any) -> None:
        self.function = function
        self.original = original
        self._refined = refined
        self._renewed_function: Any = None
        self._substitutes: list[tuple[_Place, Any]] = []
        self._cached_functions: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has holders of its own, and searches for them again."""
        return Rebound, (self.function, self.original, self._refined)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the function with the refined surrogate in its holders, and then restore them."""
        if self._renewed_function is None:
            self._prepare()
        try:
            for place, substitute in self._substitutes:
                place.put(substitute)
            for cached in self._cached_functions:
                cached.cache_clear()
            return self._renewed_function(*arguments, **keywords)
        finally:
            for place, _ in self._substitutes:
                place.put(place.value)
            for cached in self._cached_functions:
                cached.cache_clear()

    def _prepare(self) -> None:
        """Work out what each call must exchange."""
        search = _Search(self.function, self.original)
        if not search.uses_surrogate:
            _refuse(self.function, "an object that loses it when it is pickled")
        for place in search.places:
            self._substitutes.append((place, search.renewed(place.value, self._refined)))
        # What was built or computed from one surrogate does not hold for another.
        for factory in search.dependent(Factory):
            built = _Place(factory._cache, partial(setattr, factory, "_cache"))
            self._substitutes.append((built, []))
        self._cached_functions = search.dependent(CACHED_FUNCTION)
        self._renewed_function = search.renewed(self.function, self._refined)


@dataclass
class _Place:
    """A value in its holder, with the function that puts another there, if there is one."""

    value: Any
    put: Any = None


class _Search:
    """Finds the places in which a function can come upon a surrogate."""

    def __init__(self, function: Any, surrogate: Any) -> None:
        self._surrogate = surrogate
        # A surrogate may wrap reduced models, which a constraint can hold on their own.
        self._inner_models = {
            id(member): name
            for name, member in code.stored_attributes(surrogate).items()
            if callable(getattr(type(member), "refine", None))
        }
        self._weak_references = set(map(id, weakref.getweakrefs(surrogate)))
        self._seen: dict[int, Any] = {}
        self._mentioned: set[str] = set()  # the names and strings in the code so far
        self._modules: list[ModuleType] = []
        self._function = function
        self.places: list[_Place] = []
        self._explore([function])
        self._explore_modules()
        self.uses_surrogate = bool(self.places) or self._contains_surrogate(function)

    def renewed(self, value: Any, refined: Any) -> Any:
        """The value with `refined` for the surrogate. What cannot be changed is built anew."""
        if value is self._surrogate:
            return refined
        if id(value) in self._inner_models:
            return getattr(refined, self._inner_models[id(value)], value)
        if not self._contains_surrogate(value):
            return value
        parts = [self.renewed(part, refined) for part in _fixed_parts(value)]
        if isinstance(value, MethodType):
            return _method_of(parts[0], like=value)
        if isinstance(value, partial):
            first_keyword = 1 + len(value.args)
            keywords = dict(zip(value.keywords, parts[first_keyword:], strict=True))
            return partial(parts[0], *parts[1:first_keyword], **keywords)
        return tuple.__new__(type(value), parts)

    def dependent(self, kind: type) -> list[Any]:
        """The objects of this kind that were met, and that use the surrogate themselves."""
        met = [thing for thing in self._seen.values() if type(thing) is kind]
        return [thing for thing in met if _Search(thing, self._surrogate).uses_surrogate]

    def _is_surrogate(self, value: Any) -> bool:
        return value is self._surrogate or id(value) in self._inner_models

    def _contains_surrogate(self, value: Any) -> bool:
        """Whether the value is the surrogate, or a tuple, method or partial that is made of it."""
        return self._is_surrogate(value) or any(map(self._contains_surrogate, _fixed_parts(value)))

    def _explore(self, things: list[Any]) -> None:
        """Note the places in these things, and in all that they hold."""
        while things:
            thing = things.pop()
            if id(thing) in self._seen or self._is_surrogate(thing):
                continue
            self._seen[id(thing)] = thing
            things += _fixed_parts(thing)
            things += self._note_places(thing, self._places_in(thing))

    def _explore_modules(self) -> None:
        """Explore those entries of the user's modules that any code met so far mentions.

        An entry may bring in further code, so this repeats until no entry is new.
        """
        done: set[tuple[int, str]] = set()
        while True:
            entries = [
                (module, name)
                for module in self._modules
                for name in self._mentioned & vars(module).keys()
                if (id(module), name) not in done and not name.startswith("__")
            ]
            if not entries:
                return
            for module, name in entries:
                done.add((id(module), name))
                self._explore(self._note_places(module, _items(vars(module), [name])))

    def _note_places(self, holder: Any, places: Iterable[_Place]) -> list[Any]:
        """Keep those of a holder's places that contain the surrogate, or refuse a fixed one.

        Returns the values of all the places that may hold further objects, to be explored next.
        """
        values = []
        for place in places:
            if issubclass(type(place.value), PLAIN):
                continue
            values.append(place.value)
            if self._contains_surrogate(place.value):
                if place.put is None:
                    _refuse(self._function, _described(holder))
                self.places.append(place)
        return values

    def _places_in(self, thing: Any) -> Iterator[_Place]:
        """The places in one object. It is read by its type, so that none of its code runs."""
        kind = type(thing)
        if id(thing) in self._weak_references:
            yield _Place(self._surrogate)
        elif kind is FunctionType:
            yield from self._places_in_function(thing)
        elif issubclass(kind, ModuleType):
            if code.is_own_module(thing):
                self._modules.append(thing)
        elif issubclass(kind, type):
            yield from _places_in_class(thing)
        elif kind is MethodType:
            yield _Place(thing.__func__)
        elif kind is CACHED_FUNCTION:
            yield from _places_in_cache(thing)
        elif not code.is_transient(thing):
            yield from _places_in_object(thing)

    def _places_in_function(self, function: FunctionType) -> Iterator[_Place]:
        """The places in a function's closure, defaults and attributes, and the globals that it names."""
        for cell in function.__closure__ or ():
            yield _Place(cell)
        yield _Place(function.__defaults__, partial(setattr, function, "__defaults__"))
        yield _Place(function.__kwdefaults__)
        yield _Place(vars(function))
        body = function.__code__
        used = code.names(body)
        if not code.is_own(function):
            # A worker imports an installed package anew, with a surrogate of its own.
            values = [function.__globals__.get(name) for name in used]
            yield from (_Place(value) for value in values if self._contains_surrogate(value))
            return
        used |= set(code.texts(body))
        self._mentioned |= used
        yield from _items(function.__globals__, used & function.__globals__.keys())
        # Likewise for a module that is imported only when the function runs.
        for name in code.imports(body):
            module = sys.modules.get(name)
            if code.is_own_module(module):
                yield from (_Place(vars(module).get(entry)) for entry in used)


def _refuse(function: Any, way: str) -> NoReturn:
    name = getattr(function, "__name__", type(function).__name__)
    raise InputError(
        f"The function {name} reaches the surrogate through {way}, where the refined one cannot "
        "take its place. Make it a method of the surrogate, and pass that method."
    )


def _described(holder: Any) -> str:
    """Words for a holder, for the message that refuses it."""
    if type(holder) is FunctionType:
        return f"a module that {holder.__name__} imports or is installed with"
    return f"a {type(holder).__name__}"


def _fixed_parts(thing: Any) -> list[Any]:
    """The parts of a tuple, a method or a partial, which can only be exchanged by making another."""
    kind = type(thing)
    if issubclass(kind, tuple):
        return list(tuple.__iter__(thing))
    if kind is MethodType:
        return [thing.__self__]
    if kind is partial:
        return [thing.func, *thing.args, *thing.keywords.values()]
    return []


def _method_of(owner: Any, like: MethodType) -> Any:
    """The same method of another object, whose class may override it."""
    name = getattr(like, "__name__", "")
    if getattr(like.__self__, name, None) == like:
        return getattr(owner, name)
    return MethodType(like.__func__, owner)


def _items(container: Any, keys: Iterable[Any]) -> Iterator[_Place]:
    """The places of a container's items under these keys or indices."""
    for key in keys:
        yield _Place(container[key], partial(operator.setitem, container, key))


def _places_in_class(kind: type) -> Iterator[_Place]:
    """The places of the attributes of a class and its bases, as far as they are the user's."""
    for owner in filter(code.is_own, kind.__mro__):
        for name, member in list(vars(owner).items()):
            yield _Place(member, partial(type.__setattr__, owner, name))


def _places_in_cache(cached: Any) -> Iterator[_Place]:
    """A cached function and its results. Those cannot be exchanged: a worker computes its own."""
    for member in gc.get_referents(cached):
        for value in member.values() if type(member) is dict else [member]:
            yield _Place(value)


def _places_in_object(thing: Any) -> Iterator[_Place]:
    """The items and attributes of an object. Whatever else it refers to cannot be exchanged."""
    kind = type(thing)
    attributes = code.instance_dict(thing)
    places = [_Place(attributes)] if attributes else []
    places += [_Place(value, partial(slot.__set__, thing)) for slot, value in code.slots(thing)]
    if issubclass(kind, dict):
        for key, value in dict.items(thing):
            places.append(_Place(value, partial(dict.__setitem__, thing, key)))
    elif issubclass(kind, list | deque):
        places += _items(thing, range(len(thing)))
    elif kind is np.ndarray and thing.dtype == object:
        places += _items(thing, np.ndindex(thing.shape))
    elif kind is CellType:
        with suppress(ValueError):  # an empty cell
            places.append(_Place(thing.cell_contents, partial(setattr, thing, "cell_contents")))
    yield from places
    exchangeable = [place.value for place in places]
    exchangeable += attributes.values()
    exchangeable += _fixed_parts(thing)  # by building the object anew
    if kind is partial:
        exchangeable.append(thing.args)
    exchangeable_ids = set(map(id, exchangeable))
    for referent in [kind, *gc.get_referents(thing)]:
        if id(referent) not in exchangeable_ids:
            yield _Place(referent)
