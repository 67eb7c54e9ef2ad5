"""The methods of `FamilyStore`, by job. Each validates, calls a use case and returns its result.

A method imports its use case when called, so that a look-up does not wait for Faiss and SciPy.
"""
