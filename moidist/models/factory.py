"""Models that cannot be pickled: a mesh, a factorisation, a licence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..boxes.table import Array
from ..errors import InputError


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
        self._built: list[Any] = []

    def built(self) -> Any:
        if not self._built:
            build, arguments, keywords = self._recipe
            self._built.append(build(*arguments, **keywords))
        return self._built[0]

    def __call__(self, x: Array) -> Any:
        return self.built()(x)

    def method(self, name: str) -> "Method":
        return Method(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"_recipe": self._recipe, "_built": []}

    def fingerprint_parts(self) -> dict[str, Any]:
        return dict(zip(("build", "arguments", "keywords"), self._recipe, strict=True))


@dataclass
class Method:
    factory: Factory
    name: str

    def built(self) -> Any:
        return getattr(self.factory.built(), self.name)

    def __call__(self, x: Array) -> Any:
        return self.built()(x)

    def fingerprint_parts(self) -> dict[str, Any]:
        return vars(self)
