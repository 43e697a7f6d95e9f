"""Force and response estimation for structural dynamics."""
