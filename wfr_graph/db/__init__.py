"""Schema, transactions, and bulk reads and writes. The only layer that knows a dialect."""
