"""The blocks and commands of NEXUS, around its trees."""
