"""One reader per source: bytes in, tidy records and row problems out."""
