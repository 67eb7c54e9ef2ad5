"""Making, undoing and keeping up the corrections that people make."""
