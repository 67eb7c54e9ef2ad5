"""Looking at families, records and their history. Nothing here writes."""
