"""What every layer needs: threads, memory, progress, messages, option checks and safe files."""
