"""Files, data frames and text in; `Records` out."""
