"""Calling any NumPy function on proxy numbers, and recording what it does to them."""

from .arrays import on_containers, ufunc_call
from .functions import function_call
from .proxies import ON_ARRAYS

ON_ARRAYS.update(operator=on_containers, ufunc=ufunc_call, function=function_call)
