"""Texts to vectors, and texts to labels."""
