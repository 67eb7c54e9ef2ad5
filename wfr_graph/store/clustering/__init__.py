"""Drawing all the families: fit, recluster and reembed."""
