"""How far gene trees agree with a species tree."""
