"""The language: expressions, parameters, the disease builder and the hooks."""
