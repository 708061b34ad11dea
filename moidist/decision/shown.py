"""Which outputs a printed answer lists."""

from collections.abc import Container, Mapping, Sequence

from moidist.errors import InputError, suggestion


def shown(texts: Mapping[str, str], extras: Container[str], show: Sequence[str]) -> dict[str, str]:
    """Return the lines to print, by name. Those of the `extras` are left out, unless they are to `show`.

    An extra may be a run number or a date, whose prediction is nonsense. Only the user can tell.
    """
    for name in show:
        if name not in texts:
            raise InputError(f"There is no output {name!r} to show. {suggestion(name, texts)}")
    return {name: text for name, text in texts.items() if name in show or name not in extras}
