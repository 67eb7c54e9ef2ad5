"""Where this user's caches are."""

import os
from pathlib import Path


def cache_folder() -> Path:
    # Unlike `Path.home`, this does not raise for a user who has none.
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home) / "wfr-graph"


def make_folder(folder: Path) -> None:
    """Caches hold vectors, so the default folder is this user's alone."""
    folder.mkdir(0o700 if folder == cache_folder() else 0o777, parents=True, exist_ok=True)
