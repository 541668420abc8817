"""How the estimators' loops are compiled."""

import numba

# A filter that breaks down must show it as NaN, not raise from the middle of a search.
kernel = numba.njit(cache=True, error_model="numpy")
