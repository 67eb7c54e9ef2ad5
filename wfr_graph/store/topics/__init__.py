"""What the families are about: names, labels, summaries and trends."""
