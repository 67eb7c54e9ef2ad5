"""Keeping up with a stream, or with a table of the user's."""
