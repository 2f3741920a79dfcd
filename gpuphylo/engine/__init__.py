"""Back ends, the tile scheduler, and the sinks that take its tiles."""
