"""A reader for each format, and the bytes that they read."""
