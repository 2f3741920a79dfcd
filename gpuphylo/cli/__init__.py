"""The command line. A command parses, calls the API and writes; only `run` imports NumPy."""
