"""Rows that are seen only because their times fell in a window."""
