"""A result document as text, HTML and machine formats. Nothing here computes a verdict."""
