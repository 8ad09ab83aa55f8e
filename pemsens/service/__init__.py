"""The HTTP service: routes, jobs and the page."""
