"""Models that cannot be pickled: a mesh, a factorisation, a licence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from moidist.errors import InputError
from moidist.space.columns import Array


class Factory:
    """Stands for `build(*arguments, **keywords)`, which runs once in each evaluating process.

    Calling the factory calls what was built.

    Args:
        build: a class or a function that makes the model.
        *arguments: for `build`. They are pickled, so give a mesh's path and not the mesh.
        **keywords: likewise.

    Examples:
        >>> class Spring:
        ...     def __init__(self, stiffness):
        ...         self.stiffness = stiffness
        ...
        ...     def __call__(self, x):
        ...         return self.stiffness * x[0] ** 2, (x[0] - 1) ** 2
        ...
        ...     def jacobian(self, x):
        ...         return [2 * self.stiffness * x[0]], [2 * (x[0] - 1)]
        >>> model = moidist.Factory(Spring, stiffness=3)
        >>> model([2])
        (12, 1)
    """

    def __init__(self, build: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        if not callable(build):
            raise InputError(
                f"A Factory needs a function or class that builds the model, not {build!r}."
            )
        self._recipe = build, arguments, keywords
        self._cache: list[Any] = []

    def _built(self) -> Any:
        """The model, which is built at the first call in each process."""
        if not self._cache:
            build, arguments, keywords = self._recipe
            self._cache.append(build(*arguments, **keywords))
        return self._cache[0]

    def __call__(self, x: Array, **keywords: Any) -> Any:
        return self._built()(x, **keywords)

    def method(self, name: str) -> "Method":
        """Another method of what is built, to pass as a function.

        Args:
            name: of that method.

        Examples:
            >>> problem = moidist.Problem(model, [(-2, 2)], jacobian=model.method("jacobian"))
            >>> problem.jacobian([2])
            ([12], [2])
        """
        return Method(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {"_recipe": self._recipe, "_cache": []}

    def _fingerprint_(self) -> dict[str, Any]:
        return dict(zip(("build", "arguments", "keywords"), self._recipe, strict=True))


@dataclass
class Method:
    """Stores hold the name of this class in their fingerprint, so it must stay."""

    factory: Factory
    name: str

    def _built(self) -> Any:
        return getattr(self.factory._built(), self.name)

    def __call__(self, x: Array, **keywords: Any) -> Any:
        return self._built()(x, **keywords)

    def _fingerprint_(self) -> dict[str, Any]:
        return vars(self)


def build_now(function: Any) -> None:
    """If this is a factory or one of its methods, do not leave the building to its first call."""
    if isinstance(function, Factory | Method):
        function._built()
