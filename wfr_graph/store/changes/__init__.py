"""The use cases that write: each is one transaction, and makes one revision."""
