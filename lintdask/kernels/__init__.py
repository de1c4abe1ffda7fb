"""Compiled loops: arrays in, arrays out. Nothing here knows of Dask, Zarr or files.

Every kernel gives the same bits on every processor, so none uses fastmath, a BLAS or the
C library's transcendental functions, and every sum has a fixed order.

In the shapes of arrays, k is the number of axes and m the number of points or boxes. A cell's 2^k
corners are in C order: the highest bit of a corner's number is its side on the first axis.

Some habits here are for speed alone:

- Kernels cannot allocate, so their callers pass them `out` and scratch arrays.
- The hottest loops are written with `vectors`. They run past their last point, into spare room.
- Conditions are used as the numbers 0 and 1, and joined with `&` and `|`. That leaves no branch
  to mispredict, or to keep a loop from being vectorised.
- Indices are made unsigned, which spares Numba's test for a negative index. Constants beside them
  are `np.uint64` too, or the result would no longer be unsigned.
- A step loads all its values before it stores any. The compiler cannot tell that two arrays do
  not overlap, and so may not move a load across a store.
"""
