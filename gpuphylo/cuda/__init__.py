"""The CuPy back end. Only `probe` may be imported where CuPy is missing."""
