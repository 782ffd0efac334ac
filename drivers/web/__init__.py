"""Fetching from the web. Only `download` imports the HTTP client, which is slow to load."""
