"""The one loop of `solve`: it evaluates the points that a method asks for, and stores its stages."""
