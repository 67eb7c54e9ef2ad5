"""Pages, plots and files out."""
