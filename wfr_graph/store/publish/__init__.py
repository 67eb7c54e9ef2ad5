"""Writing new families: for all the records or for some, and the bookkeeping of either."""
