"""The scalar type of a PETSc binary file, which it does not record.

Its size shows. Two pairs of types share a size, and are told apart by their bits: float64 and
complex64, and complex128 and float128.
"""

import numpy as np

from ..errors import InputError
from ..spelling import either

SIZES = {"float64": 8, "float32": 4, "complex128": 16, "complex256": 32}
SIZES |= {"complex64": 8, "float128": 16}
QUADRUPLE = "float128", "complex256"


def _from_quadruple(words: np.ndarray) -> np.ndarray:
    """IEEE binary128: a sign, 15 bits of exponent and 112 of fraction. NumPy has no such type."""
    high, low = words.view(">u8").reshape(-1, 2).T.astype(np.uint64)
    exponent = (high >> np.uint64(48)).astype(np.int32) & 0x7FFF
    fraction = (high & np.uint64(2**48 - 1)) * 2.0**-48 + low * 2.0**-112
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(1 + fraction, exponent - 16383) * np.where(high >> np.uint64(63), -1, 1)


def decoded(raw: np.ndarray, scalar: str) -> np.ndarray:
    """Bytes as doubles or complex doubles."""
    if scalar in QUADRUPLE:
        return _from_quadruple(raw).view(complex if scalar == "complex256" else float)
    with np.errstate(invalid="ignore"):  # NaN is reported later, with its place
        stored = raw.view(np.dtype(scalar).newbyteorder(">"))
        return stored.astype(complex if "complex" in scalar else float)


def _bits(values: np.ndarray) -> np.ndarray:
    """Of the fraction, up to its last one."""
    integers = np.ldexp(np.frexp(abs(values))[0], 53).astype(np.int64)
    return 52 - np.log2(np.maximum(integers & -integers, 1))


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())


def _complex_singles(raw: np.ndarray) -> bool | None:
    """None if both readings are plausible."""
    words = np.unique(raw.view(">u8")).astype(">u8")
    doubles, singles = (decoded(words.view(np.uint8), kind) for kind in ("float64", "complex64"))
    if not (np.isfinite(singles).all() and np.isfinite(doubles).all() and doubles.any()):
        return False
    doubles, singles = doubles[doubles != 0], singles[doubles != 0]
    if not singles.imag.any():  # so are the low bits of short doubles, such as integers
        is_single_simpler = (
            _are_whole(singles.real) or (_bits(singles.real) - _bits(doubles)).mean() <= 1
        )
        is_cut_off = _bits(doubles).max() >= 18 and not _are_whole(doubles)
        return None if (is_single_simpler or is_cut_off) and (doubles != singles).any() else False
    # The low bits of doubles would be spread over all exponents.
    both = singles[(singles.real != 0) & (singles.imag != 0)]
    real, imag = np.frexp(both.real)[1], np.frexp(both.imag)[1]
    spread = abs(real - imag).max(initial=0)
    if len(both) >= 12 and len(np.unique(imag)) >= 4 and spread <= 24:
        return True
    has_short_decimals = all(float(f"{x:.12g}") == x for x in doubles[:20])
    return None if spread <= 8 and not has_short_decimals else False


def _quadruples(raw: np.ndarray) -> bool | None:
    """Read as a double, a quadruple's first half lies near 2, and its second is zero or wild."""
    values = decoded(raw, "complex128")
    real, imag = abs(values[values != 0].real), abs(values[values != 0].imag)
    if not (len(real) and ((real >= 2.0**-8) & (real < 2.0**9)).all()):
        return False
    if imag.any():
        return bool(np.mean(~((imag[imag != 0] > 1e-60) & (imag[imag != 0] < 1e60))) > 0.5)
    return None if ((real >= 1.25) & (real < 4)).all() and _bits(real).max() >= 3 else False


def told_apart(sample: np.ndarray, scalar: str) -> str:
    """`scalar` is the usual type of the size; `sample` holds the bytes of some values."""
    if scalar not in ("float64", "complex128"):
        return scalar
    other, test = (
        ("complex64", _complex_singles) if scalar == "float64" else ("float128", _quadruples)
    )
    if (is_other := test(sample)) is None:
        first = sample[: SIZES[scalar]]
        raise InputError(
            f"its values may be {scalar} or {other}, so that the first is "
            f"{decoded(first, scalar)[0]:g} or {decoded(first, other)[0]:g}: "
            f"say {either('scalar', scalar, other)}"
        )
    return other if is_other else scalar
