"""Users' text in a CSV file that a spreadsheet will open."""

import re

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def csv_text(text: str) -> str:
    """Returns text as one cell of a CSV file. An apostrophe keeps a spreadsheet from running it as a formula."""
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^#', text) else text


def plain_text(cell: str) -> str:
    """The text of a cell, without the apostrophe that `csv_text` may have added."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
