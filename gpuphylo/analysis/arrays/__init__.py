"""Only a name that stored pickles use."""
