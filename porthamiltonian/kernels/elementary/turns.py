"""An angle as a number of quarter turns, and a rest of at most an eighth of a turn."""

from __future__ import annotations

import math

from .coefficients import HALF_PI, pieces
from .vectors import ROUNDER, Vector

NEAR = 2.0**23  # up to here, the quarter turns times the leading pieces of π/2 are exact
_PLACES = 1160  # of 2/π in the table


def quarter_turns(angle: Vector) -> tuple[Vector, Vector, Vector]:
    """For an angle from 0 to `NEAR`: a number whose lowest two bits count them, and the rest.

    The third result is that rest too. It is ready sooner, but good only to 2⁻⁶⁰.
    """
    count = (angle * float(1 / HALF_PI)).nearest
    first, second, third, fourth = pieces(HALF_PI, 29, 53, 83)
    head = angle.less_exact_product(count, first)
    rest = head.less_exact_product(count, second).less_exact_product(count, third) - count * fourth
    return (count + ROUNDER).bits, rest, head - count * pieces(HALF_PI, 29)[1]


def mended_where_far(angle: Vector, count: Vector, rest: Vector) -> tuple[Vector, Vector]:
    body = angle.body
    body.declarations[_far()] = None
    doubles, integers = body.type("double"), body.type("i64")
    body.lines.append(f"""
  br label %lane
lane:
  %k = phi i32 [0, %entry], [%next, %lane]
  %counts = phi {integers} [{count.name}, %entry], [%counts.new, %lane]
  %rests = phi {doubles} [{rest.name}, %entry], [%rests.new, %lane]
  %angle = extractelement {angle}, i32 %k
  %count = extractelement {integers} %counts, i32 %k
  %rest = extractelement {doubles} %rests, i32 %k
  %both = call {{i64, double}} @far(double %angle, i64 %count, double %rest)
  %count.new = extractvalue {{i64, double}} %both, 0
  %rest.new = extractvalue {{i64, double}} %both, 1
  %counts.new = insertelement {integers} %counts, i64 %count.new, i32 %k
  %rests.new = insertelement {doubles} %rests, double %rest.new, i32 %k
  %next = add i32 %k, 1
  %more = icmp ult i32 %next, {body.width}
  br i1 %more, label %lane, label %reduced
reduced:""")
    return Vector(body, "i64", "%counts.new"), Vector(body, "double", "%rests.new")


def _far() -> str:
    """Payne and Hanek's reduction of one large angle. Any other keeps its count and rest.

    The angle is an integer times a power of 256. Of 2/π, only a window of 192 bits matters: those
    above it give whole turns. The product has two bits of quarter turns, and then their fraction.
    """
    table = math.floor(2**_PLACES / HALF_PI).to_bytes(_PLACES // 8 + 24, "little")
    data = "".join(f"\\{byte:02x}" for byte in table)
    return f"""
@two_over_pi = private constant [{len(table)} x i8] c"{data}"
define internal {{i64, double}} @far(double %angle, i64 %count, double %rest) alwaysinline #0 {{
entry:
  %large = fcmp ogt double %angle, {NEAR}
  %finite = fcmp olt double %angle, 0x7ff0000000000000
  %wanted = and i1 %large, %finite
  br i1 %wanted, label %reduce, label %done
reduce:
  %bits = bitcast double %angle to i64
  %stored = and i64 %bits, {2**52 - 1}
  %mantissa = or i64 %stored, {2**52}
  %exponent = lshr i64 %bits, 52
  %place = sub i64 {_PLACES + 1075 - 190 + 7}, %exponent
  %byte = lshr i64 %place, 3
  %odd = and i64 %place, 7
  %shift = sub i64 7, %odd
  %integer = shl i64 %mantissa, %shift
  %at = getelementptr i8, ptr @two_over_pi, i64 %byte
  %window = load i192, ptr %at, align 1
  %wide = zext i64 %integer to i192
  %product = mul i192 %wide, %window
  %rounded = add i192 %product, {2**189}
  %top = lshr i192 %rounded, 190
  %turns = trunc i192 %top to i64
  %upper = lshr i192 %product, 62
  %fraction = trunc i192 %upper to i128
  %signed = sext i128 %fraction to i192
  %radians = mul i192 %signed, {round(HALF_PI * 2**63)}
  %high.wide = ashr i192 %radians, 139
  %middle.wide = lshr i192 %radians, 87
  %low.wide = lshr i192 %radians, 35
  %high.bits = trunc i192 %high.wide to i64
  %middle.bits = trunc i192 %middle.wide to i52
  %low.bits = trunc i192 %low.wide to i52
  %high = sitofp i64 %high.bits to double
  %middle = uitofp i52 %middle.bits to double
  %low = uitofp i52 %low.bits to double
  %high.scaled = fmul double %high, {2.0**104:.17e}
  %middle.scaled = fmul double %middle, {2.0**52:.17e}
  %leading = fadd double %high.scaled, %middle.scaled
  %sum = fadd double %leading, %low
  %left = fmul double %sum, {2.0**-156:.17e}
  br label %done
done:
  %count.new = phi i64 [%count, %entry], [%turns, %reduce]
  %rest.new = phi double [%rest, %entry], [%left, %reduce]
  %first = insertvalue {{i64, double}} poison, i64 %count.new, 0
  %both = insertvalue {{i64, double}} %first, double %rest.new, 1
  ret {{i64, double}} %both
}}"""
