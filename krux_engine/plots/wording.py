"""Numbers and names as a reader of a figure expects them."""

from __future__ import annotations

import math

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def p_text(neg_log10_p: float) -> str:
    """A p-value to two digits, from its −log10, so that it is right where the p-value underflows.

    >>> [p_text(neg_log10_p) for neg_log10_p in (0, 2, 5, 7.3, 400.001)]
    ['1', '0.01', '10⁻⁵', '5.0 × 10⁻⁸', '1.0 × 10⁻⁴⁰⁰']
    """
    digits, _, exponent = p_digits(neg_log10_p).partition("e")
    if not exponent:
        return digits
    power = "10" + exponent.translate(_RAISED)
    return power if abs(neg_log10_p - round(neg_log10_p)) < 1e-12 else f"{digits} × {power}"


def p_digits(neg_log10_p: float) -> str:
    """The same as a program would read it.

    >>> [p_digits(neg_log10_p) for neg_log10_p in (2, 7.3, 400.001, math.inf)]
    ['0.01', '5.0e-8', '1.0e-400', '0']
    """
    if neg_log10_p <= 3 or math.isinf(neg_log10_p):
        return f"{10**-neg_log10_p:.2g}"
    exponent = math.ceil(neg_log10_p)
    digits = round(10 ** (exponent - neg_log10_p), 1)
    return f"1.0e{1 - exponent}" if digits == 10 else f"{digits:.1f}e{-exponent}"


def cutoff_text(neg_log10_p: float) -> str:
    """Rounded up, so that "p ≤" stays true.

    >>> cutoff_text(-math.log10(0.01412)), cutoff_text(2)
    ('0.015', '0.01')
    """
    exponent = math.ceil(neg_log10_p)
    return p_text(exponent - math.log10(math.ceil(10 ** (exponent - neg_log10_p + 1) - 1e-9) / 10))


def threshold_text(p: float) -> str:
    """A threshold that the user chose, with all its digits.

    >>> [threshold_text(p) for p in (0.0125, 1e-5, 1.25e-8)]
    ['0.0125', '10⁻⁵', '1.25 × 10⁻⁸']
    """
    digits, _, exponent = f"{p:.12g}".partition("e")
    if not exponent:
        return digits
    return ("" if digits == "1" else f"{digits} × ") + "10" + str(int(exponent)).translate(_RAISED)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def length_text(bases: int) -> str:
    """
    >>> [length_text(bases) for bases in (1_000_000, 250_000, 1234)]
    ['1 Mb', '250 kb', '1,234 bp']
    """
    for unit, size in ("Mb", 10**6), ("kb", 10**3):
        if bases and bases % size == 0:
            return f"{bases // size:,} {unit}"
    return f"{bases:,} bp"
