"""Where trained policies and compiled code are kept. All of it can be deleted at any time."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    return Path(os.environ.get("HYDROROLL_CACHE") or user_cache_path("hydroroll"))
