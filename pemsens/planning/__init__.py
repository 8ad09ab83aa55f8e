"""What-if by reweighting, and plans for further tests."""
