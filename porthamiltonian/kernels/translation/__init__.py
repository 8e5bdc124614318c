"""From a small part of Python to LLVM text, for the routines.

A routine means what it would in Python, with these limits:

- A value is a bool, an integer of 64 bits, a float, a complex number, a `Record`, a pointer, a view
  of an array, or a tuple of those. Integers wrap around, and shift by less than 64.
- An index is not checked, and does not count from the end.
- A variable keeps the kind of its first value, and a function that of its first `return`. A
  narrower number is converted, and anything else is refused.
- The statements are assignments, `if`, `while`, `for`, `break`, `continue`, `pass` and `return`.
  `for` takes a `range`, or a tuple, for each of whose members its body is written out.
- A function is called by position, and translated for each set of kinds that it gets.
- A global name is a constant.
- Nothing raises. Dividing floats by zero gives an infinity or NaN, and `//` or `%` by zero gives 0.

No operation on floats is fused or reordered.
"""
