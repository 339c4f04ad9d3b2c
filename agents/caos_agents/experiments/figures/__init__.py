"""A report's figures. Each is a function that gives a `style.Chart`, or None if it has no data."""
