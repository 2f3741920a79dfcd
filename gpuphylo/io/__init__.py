"""From bytes to a `TreeSet`: source, chunks, blocks of trees, columns."""
