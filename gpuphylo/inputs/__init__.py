"""The one way in for trees: `TreeSource`, and the `Options` that every analysis has."""
