"""The method itself, as pure functions on arrays. Knows nothing of SQL or files."""
