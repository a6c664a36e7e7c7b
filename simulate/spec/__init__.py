"""What is to be simulated, as plain data: the events, and the domain with its initial condition."""
