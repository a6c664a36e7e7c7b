"""What fwsym draws and writes of any model: plots, pictures and the report."""
