"""What people read in place of a policy's path: its class. Data keep the whole label."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from html import escape
from typing import Any

_FROM_A_FILE = re.compile(r"(?:.*[/\\])?(?P<file>[^/\\]*\.(?:py|json))(?::(?P<rest>.*))?")


class ShortLabels:
    def __init__(self, specs: Mapping[str, str]) -> None:
        """`specs` has each label's policy, as the command line spells it."""
        choices = {label: _choices(label, spec) for label, spec in specs.items()}
        taken = Counter(name for names in choices.values() for name in set(names))
        self._names = {label: next((n for n in names if taken[n] == 1), label) for label, names in choices.items()}
        self._names |= {escape(label, False): escape(name, False) for label, name in self._names.items()}
        self._pattern = re.compile("|".join(map(re.escape, sorted(self._names, key=len, reverse=True))))
        self._any = any(label != name for label, name in self._names.items())

    def __call__(self, shown: Any) -> Any:
        """Returns the same text, tables or figures with the labels shortened. Lines to copy stay whole."""
        if not self._any:
            return shown
        if isinstance(shown, str):
            return self._pattern.sub(lambda found: self._names[found[0]], shown)
        if isinstance(shown, list | tuple):
            return [self(each) for each in shown]
        if isinstance(shown, dict):
            return {self(key): self(value) for key, value in shown.items()}
        if is_dataclass(shown) and not isinstance(shown, type):
            names = [field.name for field in fields(shown) if field.name != "verbatim"]
            return replace(shown, **{name: self(getattr(shown, name)) for name in names})
        return shown


def _choices(label: str, spec: str) -> list[str]:
    """Returns the names that a policy could be shown by, from the shortest on.

    A label of the user's own is no path, and stays.
    """
    if not (found := _FROM_A_FILE.fullmatch(label)) or not spec.startswith(label[: found.end("file")]):
        return [label]
    if found["file"].endswith(".json"):
        return [found["file"], label]
    with_class = spec[found.end("file") + 1 :]
    return [with_class, f"{found['file']}:{with_class}", label]
