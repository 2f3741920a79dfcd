"""Splits: their fingerprints, the profile of a tree set, and its layouts for the kernels."""
