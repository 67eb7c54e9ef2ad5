"""How broad the families should be: the levels on offer, calibrate and evaluate."""
