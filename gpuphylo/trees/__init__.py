"""Trees as flat columns, and what can be done to them without comparing them."""
