"""Talks to a board: starts it, streams samples, and judges the answers."""
