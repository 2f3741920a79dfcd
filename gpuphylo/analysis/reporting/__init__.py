"""The report: which analyses it runs, within what bounds, and their findings in plain sentences."""
