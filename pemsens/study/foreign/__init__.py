"""What users of scipy, OpenTURNS and SALib already have, put into the words of a study."""
