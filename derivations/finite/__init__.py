"""A population in a box as a finite Markov chain: fixation, extinction and the total count."""
