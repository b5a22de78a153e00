"""Evaluating results: scores against a known truth, and a page to compare them by eye."""
