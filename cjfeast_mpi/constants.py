"""Numbers that many modules share."""

import sys

EPSILON = sys.float_info.epsilon
BLOCK = 8  # one cache line of real vectors; wider blocks need a larger Lanczos basis
SMALL_SHARE = 0.03  # of ‖A‖; below it, a value's left vector is left to refinement
LEAST_SINGLE_TOL = 1e-5  # from which products with single-precision data may be single too
MODEST_BYTES = 40e6  # of work space, which may be taken beside an array however small that is
DWARFING = 4.0  # times a centred matrix's norm: greater means are taken off its entries
