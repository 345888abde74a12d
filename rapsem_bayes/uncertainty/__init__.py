"""How uncertain the estimates are: the bootstrap, the sandwich, and the forms that uncertainty takes."""
