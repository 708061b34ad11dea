"""Models that cannot be pickled: a mesh, a factorisation, a licence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from moidist.boxes.table import Array
from moidist.errors import InputError


class Factory:
    """Stands for `build(*arguments, **keywords)`, which runs once in each evaluating process.

    Calling the factory calls what was built. `method` gives its other methods:

        model = Factory(Solver, "wing.msh")
        Problem(model, bounds, jacobian=model.method("jacobian"))
    """

    def __init__(self, build: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        if not callable(build):
            raise InputError(
                f"A Factory needs a function or class that builds the model, not {build!r}."
            )
        self._recipe = build, arguments, keywords
        self._cache: list[Any] = []

    def _built(self) -> Any:
        if not self._cache:
            build, arguments, keywords = self._recipe
            self._cache.append(build(*arguments, **keywords))
        return self._cache[0]

    def __call__(self, x: Array) -> Any:
        return self._built()(x)

    def method(self, name: str) -> "Method":
        return Method(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"_recipe": self._recipe, "_cache": []}

    def _fingerprint_(self) -> dict[str, Any]:
        return dict(zip(("build", "arguments", "keywords"), self._recipe, strict=True))


@dataclass
class Method:
    factory: Factory
    name: str

    def _built(self) -> Any:
        return getattr(self.factory._built(), self.name)

    def __call__(self, x: Array) -> Any:
        return self._built()(x)

    def _fingerprint_(self) -> dict[str, Any]:
        return vars(self)


def build_now(function: Any) -> None:
    """If this is a factory or one of its methods, do not leave the building to its first call."""
    if isinstance(function, Factory | Method):
        function._built()
