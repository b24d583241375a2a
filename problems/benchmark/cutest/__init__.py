"""Small problems with bounds and constraints from CUTEst, beside SciPy's solvers and Ipopt.

They come from S2MPJ by Gratton and Toint, through the package optiprofiler.
"""
