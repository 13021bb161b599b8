"""Judging a minimum: its misfit, its error bars and its rivals."""
