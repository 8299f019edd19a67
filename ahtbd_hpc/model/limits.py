"""Limits on a problem file. They are far above real use, and keep a mistake from taking all the time or memory."""

LARGEST_FILE = 1_000_000  # bytes
DEEPEST_NESTING = 100  # levels of an expression, with its definitions written out
LARGEST_EXPANSION = 100_000  # terms of an expression, with its definitions and derivatives written out
LARGEST_TOTAL_EXPANSION = 1_000_000  # of all expressions together
DERIVATIVE_COST = 20  # towards that total, each term that a derivative in space makes counts so many times
MOST_FACTORS = 200  # of one product: its derivative has the square of that many
MOST_COMPONENTS = 1000  # of a tensor
MOST_UNKNOWNS = 1000  # fields and scalars
DEEPEST_KEY = 16  # parts of a dotted key
LARGEST_COUNT = 2**31 - 1  # cells along an axis, steps, generations
MOST_REFINEMENTS = 20
