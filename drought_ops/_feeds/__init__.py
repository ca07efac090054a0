"""Readers that turn files and replies into records, and list the rows that they refuse."""
