"""The Markov chain of a population in a box, in numbers."""
