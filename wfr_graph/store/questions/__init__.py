"""The use cases that only read, each from one snapshot."""
