"""Whether MCMC runs agree, and how well they mix."""
