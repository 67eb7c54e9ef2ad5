"""Making families obey what people have said about some records."""
