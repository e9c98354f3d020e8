"""The book on a grid: each loss is dispersed to its two nearest points, and the FFT adds them.

The series of `fourier` is far more precise wherever the total is smooth. Among atoms and kinks
both need a resolution as fine as the tolerance, and a grid costs far less for it.

    dispersal   one loss on the grid, and its transform
    tails       survival functions from those transforms, on grids of several lengths
    total       one total as a distribution, and the worse readings that give its error
    book        the totals of a book and its variants
"""
