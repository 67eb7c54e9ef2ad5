"""Where this user's caches are."""

import os
from pathlib import Path


def cache_folder() -> Path:
    # Unlike `Path.home`, this does not raise for a user who has none.
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home) / "wfr-graph"
