"""Tables in a program's output: a heading with rows below it, as CSV or set apart by blanks."""

import re
from collections.abc import Iterable, Iterator, Sequence

from .headings import Cell, Heading, output_in, unit_in
from .numerals import NEAR, SCALE, WORD, Reading, is_number

WIDEST = 100_000  # characters of a row; the csv module takes few more
RULE = re.compile(r"[-=+|_:#\s]*")  # a line that only draws, or is blank

Row = dict[str, Reading]  # the cells under the wanted names, by those names as the heading has them


class Table:
    """A table that is read line by line. It keeps only its last row."""

    def __init__(self, heading: str, above: str, names: Sequence[str]) -> None:
        self._heading = Heading(heading)
        self._names = names
        self._is_scaled = bool(SCALE.search(above) or SCALE.search(heading))
        self._units: list[Cell] = []  # from a row of units
        self._columns: list[tuple[int, str, str]] = []  # the place, name and unit of those wanted
        self._doubt = ""  # about all its rows
        self._cells: list[str] = []  # of the last row
        self._is_interrupted = False
        self.is_over = self._heading.may_be_prose(names)

    def take(self, line: str, line_number: int, above: str) -> Row:
        """The wanted cells of a further line, if it is a row. `above` is the last line with text."""
        if RULE.fullmatch(line):
            if self._cells and not line.strip() and not self._heading.delimiter:
                self._is_interrupted = True
            return {}
        cells = self._heading.cells_of(line)
        if not self._cells and not self._begins_with(line, cells):
            return {}
        texts = [cell.text for cell in cells]
        if not self._is_row(line, texts):
            self._is_interrupted = True
            return {}
        fits = len(texts) == len(self._cells)
        doubt = ""
        if self._is_interrupted:
            self.is_over = self._is_heading_for(above, texts)
            if self.is_over or not fits:
                return {}
            doubt = "may or may not belong to the table above; give a pattern"
        if fits:
            self._cells = texts
        else:
            doubt = "is followed by a row that does not fit the headings"
        return self._row(Reading("", line, line_number, self._doubt or doubt))

    def _begins_with(self, line: str, cells: list[Cell]) -> bool:
        """Take a line between the heading and the rows, and say whether it is the first row."""
        texts = [cell.text for cell in cells]
        if SCALE.search(line):
            self._is_scaled = True
            return False
        has_value = any(map(_is_value, texts))
        if not has_value and all(unit_in(text) is not None for text in texts):
            self._units = cells
            return False
        titles = self._heading.titles_over(cells)
        is_only_numbers = len(cells) > 1 and all(map(is_number, texts))
        if not (has_value and titles) and not is_only_numbers:
            self.is_over = True
            return False
        self._cells = texts
        self._find_columns(titles or self._heading.words)
        if not titles:
            self._columns = [(0, name, unit) for _, name, unit in self._columns]
            self._doubt = "begins a row whose cells do not match the headings; give a pattern"
        elif self._is_scaled:
            self._doubt = "stands under a scale factor; print it unscaled"
        return True

    def _find_columns(self, titles: list[Cell]) -> None:
        for place, title in enumerate(titles):
            found = output_in(title.text, self._names)
            if not found:
                continue
            name, unit = found
            if len(self._units) == len(titles):
                below = [self._units[place]]
            else:
                below = [cell for cell in self._units if cell.overlaps(title)]
            for cell in below:
                unit = unit_in(cell.text) or unit
            self._columns.append((place, name, unit))

    def _is_row(self, line: str, texts: list[str]) -> bool:
        """Whether a line is a row of this table, if perhaps a spoilt one, and no line of a log."""
        delimiter = self._heading.delimiter
        if delimiter and delimiter not in line and " " in line.strip():
            return False
        is_all_one_word = len(texts) > 1 and len(set(texts)) == 1  # such as "failed failed"
        if is_all_one_word or not re.match(WORD, texts[0]):
            return True
        rows_have_labels = not is_number(self._cells[0])
        fits = len(texts) == len(self._cells)
        return rows_have_labels and fits and bool(delimiter or any(map(_is_value, texts)))

    def _is_heading_for(self, line: str, row: list[str]) -> bool:
        """Whether a line that interrupts this table begins another one."""
        titles = [cell.text for cell in self._heading.cells_of(line)]
        return len(titles) == len(row) and not any(map(is_number, titles))

    def _row(self, place: Reading) -> Row:
        row: Row = {}
        for column, name, unit in self._columns:
            doubt = "is in one of two columns of that name" if name in row else place.doubt
            row[name] = place._replace(word=self._cells[column], doubt=doubt, unit=unit)
        return row


def rows_under(blocks: Iterable[str], names: Sequence[str]) -> Iterator[Row]:
    """Every row of every table whose heading has one of the names, in any case."""
    mention = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)", re.I)
    table = None
    above = ""
    line_number = 0
    for block in blocks:
        if not table and not mention.search(block):  # most of a long log
            above = ""
            line_number += block.count("\n")
            continue
        for found in re.finditer(r".*\n|.+", block):
            line = found[0][:WIDEST].rstrip("\n")
            line_number += 1
            if "=" not in line and mention.search(line) and not _has_number(line):
                table = Table(line, above[:NEAR], names)
            elif table:
                yield table.take(line, line_number, above)
            if table and table.is_over:
                table = None
            if not RULE.fullmatch(line):
                above = line


def _is_value(text: str) -> bool:
    """Whether a cell is a number or a spoilt one, such as 1,5 or Fortran's *****."""
    return is_number(text) or bool(re.fullmatch(r"[-+.,\d]*\d|\*+", text))


def _has_number(line: str) -> bool:
    """Whether a line has a number other than in a scale factor."""
    return not SCALE.search(line) and any(map(is_number, re.split(r"[\s,;|:]+", line)))
