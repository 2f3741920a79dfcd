"""Whether there are enough bootstrap replicates (Pattengale et al. 2010)."""
