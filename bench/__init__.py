"""Benchmarks. Run each from the top folder, as in `python -m bench.published.rf_race`."""
