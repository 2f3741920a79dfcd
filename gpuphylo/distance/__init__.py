"""All-pairs distances between trees."""
