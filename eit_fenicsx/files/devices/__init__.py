"""Readers of the files that EIT instruments write."""
