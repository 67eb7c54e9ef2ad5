"""Choosing τ: by a criterion, by grain, or from a person's answers."""
