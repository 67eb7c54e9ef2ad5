"""Records of one thing: the evidence of their columns, and the field that keeps them apart."""
