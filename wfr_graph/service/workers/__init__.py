"""The processes that do the requests' work."""
