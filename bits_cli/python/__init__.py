"""What lets a Python function stand for a command."""
