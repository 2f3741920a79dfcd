"""Maps of tree space, and islands of trees."""
