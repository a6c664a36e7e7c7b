"""The sections of the source paper, with the results that only its models have."""
