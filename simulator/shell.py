"""Writes a command so that it can be pasted into a POSIX shell, PowerShell or cmd.exe."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable

# Between double quotes, these mean something to one shell or another.
_SPECIAL_IN_QUOTES = re.compile(r'["$`!\n]|\\\\|\\$')


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if shlex.quote(word) == word:
        return word
    if not _SPECIAL_IN_QUOTES.search(word):
        return f'"{word}"'
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
