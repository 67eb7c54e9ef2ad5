"""Words and phrases that tell one group of texts from the others."""
