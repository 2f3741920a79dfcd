"""Judging gene trees one by one: their statistics, their long branches, and monophyly."""
