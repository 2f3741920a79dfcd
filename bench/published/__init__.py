"""The benchmarks whose figures stand in docs/performance.md, and the code that they share."""
