"""Rogue taxa: those whose removal lets a consensus say more."""
