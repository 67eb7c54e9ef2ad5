"""The schema, and a module of bulk reads and writes for each kind of row."""
