"""Settings, records, times, errors and results: validated, frozen values that every layer uses."""
