"""What input may not exceed. Each is far above real use, and is checked before loading."""

DIMENSIONS = 65_536
MAGNITUDE = 1e30
ID_BYTES = 1_024
METADATA_BYTES = 1 << 20
TEXT_BYTES = 1 << 20
TEXT_TOKENS = 32_768
METADATA_DEPTH = 32
LINE_CHARACTERS = 16 << 20
JSON_OBJECT_BYTES = 512 << 20
WORKBOOK_BYTES = 1 << 30
WORKBOOK_CELLS = 50_000_000
SPARSE_CELLS = 1 << 29
NEIGHBORS = 1_000
THEMES = 1_000
"""The most themes, and the most categories, that may be asked for."""
