"""The pemsens command: parse, call, print."""
