"""The observer fed as samples come: `Observer` from Python, and `flash` for a board's own program."""
