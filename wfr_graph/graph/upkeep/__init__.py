"""Keeping families and their hierarchy current by work near the change."""
