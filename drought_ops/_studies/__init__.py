"""The papers' analyses, on the user's own data."""
