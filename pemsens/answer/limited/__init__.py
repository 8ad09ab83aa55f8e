"""What limited data add to an answer: the predictive P_f, the bounds, and the verdict by those."""
