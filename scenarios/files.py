"""The one place where users' files become bytes, text or TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from scenarios.errors import InputError

MAX_TOML_BYTES = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        too_large = path.stat().st_size > most
        with path.open("rb") as file:
            data = b"" if too_large else file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a readable file.") from None
    if too_large or len(data) > most:
        raise InputError(f"{path}: larger than the limit of {most // 10**6} MB. Keep only what you need.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    stated = encoding or marked_encoding(data)
    guessed = None
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try utf-8, gbk or latin-1.") from None
    except UnicodeError:
        if stated:
            raise InputError(f"{path}: is not text in {stated}. Save it as UTF-8.") from None
        guessed = _code_page(data)
        text = data.decode(guessed)
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def _code_page(data: bytes) -> str:
    """Chinese and Cyrillic come in runs of high bytes; Western accents stand alone among plain letters."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    candidates = ["cp1252"]
    if sum(len(run) for run in runs if len(run) > 1) > 0.7 * sum(map(len, runs)):
        candidates = ["gb2312", "cp1251", "gb18030"] if any(len(run) % 2 for run in runs) else ["gb18030"]
        if re.search(rb"[A-Za-z][\x80-\xff]{2}[a-z]", data):
            candidates = ["cp1252"]
        elif "cp1251" in candidates and any(byte < 0xA8 for run in runs for byte in run):
            candidates.remove("cp1251")
    for encoding in candidates:
        try:
            data.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    return "latin-1"


def read_toml(path: Path) -> dict[str, Any]:
    text, guessed = decode(read_bytes(path, MAX_TOML_BYTES), path)
    if guessed:
        # A wrong guess is harmless in a comment, but it would rename an element.
        for number, line in enumerate(text.split("\n"), 1):
            if not line.split("#")[0].isascii():
                raise InputError(f"{path}: line {number}: the encoding is not UTF-8. Save the file as UTF-8.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        shown = f" The line reads: {text.split(chr(10))[int(place[1]) - 1].strip()[:80]}" if place else ""
        remedy = "Text needs straight quotes, decimals a point, and spaces must be plain ones."
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}{shown}") from None


def beside(folder: Path, name: str) -> Path:
    """A file that a case names, as written on any system."""
    return folder / Path(name.replace("\\", "/")).expanduser()
