"""Read, denoise and write files and pipes.

Start at `files`, which picks the route for a job. `endpoints` tells the formats of the input and the output. `images`,
`video` and `y4m` read and write them, and `denoising` filters the pictures in between. Each format's library is
imported only when a job needs it.
"""
