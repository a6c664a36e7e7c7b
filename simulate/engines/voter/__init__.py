"""The long-range voter model: one individual per site, and any dispersal kernel."""
