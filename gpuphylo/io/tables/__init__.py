"""Side tables: one reader of cells, and what each option makes of them."""
