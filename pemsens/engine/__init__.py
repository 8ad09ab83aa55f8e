"""Joins the stages: study, design, evaluator, estimators, result."""
