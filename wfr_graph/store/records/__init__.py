"""Records in and out: insert, predict, delete, expire and purge."""
