"""Reading text files in UTF-8, UTF-16 or UTF-32, with any line ends."""

import io
import json
from collections.abc import Iterator
from pathlib import Path

from moidist.errors import InputError

UNKNOWN = "\ufffd"
BLOCK = 1 << 22  # characters of a program's output at a time: little memory, yet few blocks


def read_text(path: Path, lenient: bool = False) -> str:
    """The text of a file, with plain line ends.

    Nothing in a file says which legacy code page it is in. So such a file is refused or, if
    `lenient`, what is not ASCII in it reads as `UNKNOWN`.
    """
    try:
        with _opened(path, "replace" if lenient else "strict") as text:
            return text.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {error.encoding.upper()} text. "
            "Save the file as UTF-8."
        ) from None


def read_output(path: Path, last_bytes: int | None = None) -> Iterator[str]:
    """What a program wrote, in blocks of whole lines. A stray byte costs no number beside it."""
    skipped = 0 if last_bytes is None else max(path.stat().st_size - last_bytes, 0)
    with _opened(path, "replace", skipped - skipped % 4) as text:
        cut = ""
        while block := text.read(BLOCK):
            rest = text.readline(3 * BLOCK)
            # Where a line is too long to hold, its pieces must not pass for whole ones.
            begin = cut
            cut = UNKNOWN if len(rest) == 3 * BLOCK and rest[-1] != "\n" else ""
            yield begin + block + rest + cut


def _opened(path: Path, errors: str, start: int = 0) -> io.TextIOWrapper:
    file = open(path, "rb")  # noqa: SIM115, as the wrapper closes it
    if start:
        file.seek(start)
    # The standard library tells the Unicode encodings apart, for JSON as for any other text.
    return io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), errors)
