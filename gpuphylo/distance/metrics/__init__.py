"""The distances between trees. `registry` declares them, and the other modules compute them."""
