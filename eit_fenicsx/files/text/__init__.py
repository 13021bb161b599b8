"""Readers of tables, workbooks and serial logs."""
