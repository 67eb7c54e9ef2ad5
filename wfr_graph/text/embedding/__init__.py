"""Raw text to vectors."""
