"""Rooting trees and collapsing their branches, a batch at a time."""
