r"""A simplex method for the quantile regression problem with a linear term and soft fences:

    minimise over b:   sum_i rho_tau(y_i - x_i'b)  +  g'b  +  slope * sum_k max(0, f_k'b - c_k).

The fit has g = 0 and no fence. A bootstrap draw has its perturbation in g; its fence is the
paper's extra row, or the faces of a box.

A vertex is a *basis*: d rows with zero residual, one in each *slot*. Every other row has the
*score* tau or tau - 1 of its residual's sign. The basic rows' scores, the *duals*, follow from
setting the gradient to zero, and the vertex is optimal when they all lie in [tau - 1, tau].
Otherwise a *pivot* releases a row whose dual does not, and follows that *edge* (a column of the
basis inverse) for as long as the objective falls (Barrodale and Roberts, 1974).

The last columns may be *levels*: the dummies of one factor, or of two. The others are *shared*. A
row joins its two levels, so the basic rows form a graph, which is a forest but for a few cycles.
A level on no cycle has one basic row that leads toward them, its *key*, and stays out of the
inverse: the key is subtracted from the level's other rows instead (Dantzig and Van Slyke, 1967).
So the inverse spans only the shared columns and the levels on the cycles, which are called *open*.

    layout       the rows, sorted by level
    state        the arrays of a solve
    matrix       products with the rows
    forest       solving with the keys
    basis        the inverse: its update of rank one, and opening and closing levels
    keys         pivots among the keys, which leave the inverse as it is
    pricing      which row to release
    linesearch   how far to go
    pivots       one pivot, and a run of them
    screening    the rows near the fitted plane, and what they say of a draw's move
    certificate  the optimality conditions, from scratch, on all rows
    solve        the loop over these steps
    tour         the order of the draws
    batches      what Python calls: a fit, and blocks of draws
    jit, linking, reference   how all this is compiled
"""
