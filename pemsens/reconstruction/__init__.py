"""From the moments of a response to its distribution and P_f."""
