"""The second pass of `best`: the mean of the frames around one, and Wiener gains for the noise left in it."""
