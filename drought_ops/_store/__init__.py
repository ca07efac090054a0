"""Connections, migrations, and every SQL call."""
