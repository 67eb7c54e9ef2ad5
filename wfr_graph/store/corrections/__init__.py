"""Making, keeping, suggesting and undoing the corrections that people make."""
