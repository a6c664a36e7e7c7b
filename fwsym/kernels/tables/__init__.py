"""Reading distances from tables as people save them."""
