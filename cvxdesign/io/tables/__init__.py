"""Tables of candidates, as people save them."""
