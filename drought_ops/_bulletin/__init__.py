"""Facts, then figures, then documents."""
