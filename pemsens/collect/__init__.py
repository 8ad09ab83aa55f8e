"""From a study and a budget, or from finished runs, to evidence."""
