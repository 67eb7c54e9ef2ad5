"""Keeping the families current by work near the change."""
