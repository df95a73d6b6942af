"""Input files: bytes to text, and text to columns of numbers."""
