"""Consensus trees, and support for the branches of a given tree."""
