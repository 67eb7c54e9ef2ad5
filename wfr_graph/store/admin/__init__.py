"""Looking after a collection: info, check and drop."""
