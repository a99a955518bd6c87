"""`best`: a second pass over `motion`'s results, with the frames before and after."""
