"""The routes: the API, the metrics and the console's files."""
