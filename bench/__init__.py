"""Benchmarks. Run each from the top folder, as in `python -m bench.rf_race`."""
