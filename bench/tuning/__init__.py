"""Benchmarks that help to tune the code. Their figures are not in docs/performance.md."""
