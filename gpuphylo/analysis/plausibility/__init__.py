"""A huge tree against small reference trees (Dao, Flouri and Stamatakis)."""
