"""The diversity of the trees that searches find (Sul, Matthews and Williams 2009)."""
