"""Validated input: the base of every table in a file, and the types of its values."""

import cmath
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from numbers import Complex, Integral, Real
from typing import Annotated, Any, Self, TypeVar, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
)

from spinsense.errors import InputError, invalid, suggestion

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_ANGLE = re.compile(rf"([+-]?)({_NUMBER})?\*?(?:pi|π)(?:\*({_NUMBER}))?(?:/({_NUMBER}))?")
_RATIO = re.compile(rf"([+-]?{_NUMBER})(?:/({_NUMBER}))?")
_SPELLINGS = {"depolarising": "depolarizing"}

S = TypeVar("S", bound="Spec")


def fold(name: object) -> str:
    """A key or a name without the differences of case, spacing and spelling that mean nothing."""
    text = re.sub(r"[\s-]+", "_", str(name).strip().lower())
    return _SPELLINGS.get(text, text)


def choose(value: object, names: Iterable[str], key: str = "") -> str:
    """The one of `names` that `value` spells."""
    known = {fold(name): name for name in names}
    if isinstance(value, str) and fold(value) in known:
        return known[fold(value)]
    error = invalid(key, f"must be one of {', '.join(known.values())}", value)
    hint = suggestion(str(value), known.values())
    raise InputError(key, f"{error.problem}; {hint}" if hint.endswith("?") else error.problem)


def _compact(text: str) -> str:
    return re.sub(r"\s*([-+*/])\s*|\s+(?=pi|π)", r"\1", text.strip().lower().replace("−", "-"))


def exact(value: object, rule: str = "must be a finite number") -> Fraction:
    """A real number, given as a number or as text such as "3/2", without rounding."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 10**300:
        return Fraction(int(value))
    if isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value):
        return Fraction(float(value))
    if isinstance(value, str) and len(value) < 100 and (parts := _RATIO.fullmatch(_compact(value))):
        top, bottom = Fraction(parts[1]), Fraction(parts[2] or 1)
        if bottom and abs(top / bottom) < 10**300:
            return top / bottom
    raise invalid("", rule, value)


def half_integer(value: object) -> Fraction:
    """A whole or half-integer number."""
    rule = 'must be a whole or half-integer number, such as 3, 1.5 or "3/2"'
    number = exact(value, rule)
    if number.denominator > 2:
        raise invalid("", rule, value)
    return number


def angle(value: object) -> float:
    """Radians, as a number or as a multiple of pi such as "3*pi/8"."""
    rule = 'must be an angle in radians, such as 0.25 or "pi/12", within ±1e6'
    if isinstance(value, str) and (parts := _ANGLE.fullmatch(_compact(value[:100]))):
        before, after, bottom = (float(part or 1) for part in parts.groups()[1:])
        radians = float(parts[1] + "1") * before * after * math.pi / bottom if bottom else math.inf
    else:
        radians = float(exact(value, rule))
    if not abs(radians) <= 1e6:
        raise invalid("", rule, value)
    return radians


def amplitude(value: object) -> complex:
    """A complex number, as a number or as text such as "0.5-0.5j"."""
    rule = 'must be a finite number, or text such as "0.5-0.5j"'
    if isinstance(value, str) and re.search("[ij]", value.lower()):
        try:
            number = complex(re.sub(r"i(?=\)?$)", "j", _compact(value)))
        except ValueError:
            raise invalid("", rule, value) from None
    elif isinstance(value, Complex) and not isinstance(value, Real):
        number = complex(value)
    else:
        number = complex(exact(value, rule))
    if not cmath.isfinite(number) or max(abs(number.real), abs(number.imag)) > 1e100:
        raise invalid("", rule, value)
    return number


def whole(least: int, most: int) -> BeforeValidator:
    """A validator of whole numbers from `least` to `most`."""
    rule = f"must be a whole number from {least} to {most:,}"

    def read(value: object) -> int:
        number = exact(value, rule)
        if number.denominator != 1 or not least <= number <= most:
            raise invalid("", rule, value)
        return int(number)

    return BeforeValidator(read)


def one_of(names: Iterable[str]) -> BeforeValidator:
    """A validator of names."""
    return BeforeValidator(lambda value: choose(value, names))


def _probability(value: object) -> float:
    rule = "must be a probability in [0, 1]"
    number = exact(value, rule)
    if not 0 <= number <= 1:
        raise invalid("", rule, value)
    return float(number)


def plain(number: Fraction) -> int | float:
    """A half-integer as results write it: 3, or 1.5. Within the limits, that is exact."""
    return int(number) if number.denominator == 1 else float(number)


def _plain_complex(number: complex) -> float | str:
    return repr(number).strip("()") if number.imag else number.real


HalfInteger = Annotated[Fraction, PlainValidator(half_integer), PlainSerializer(plain)]
Amplitude = Annotated[complex, PlainValidator(amplitude), PlainSerializer(_plain_complex)]
Angle = Annotated[float, BeforeValidator(angle)]
Probability = Annotated[float, BeforeValidator(_probability)]
Seed = Annotated[int, whole(0, 2**64 - 1)]


def folded_keys(table: object) -> dict[str, Any]:
    """A table by its folded keys. A null value counts as left out."""
    if not isinstance(table, Mapping):
        raise invalid("", "must be a table of keys and values", table)
    result: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) in result:
            raise InputError(str(key), "is given twice, in different spellings")
        if value is not None:
            result[fold(key)] = value
    return result


class Spec(BaseModel):
    """A table of a file: validated once, then frozen. Bad input raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, **keys: Any) -> None:
        fields = {fold(name): name for name in type(self).model_fields}
        table = folded_keys(keys)
        for key, value in keys.items():
            if fold(key) not in fields:
                hint = suggestion(key, self.known_keys())
                raise InputError(key[:80], f"{invalid('', 'unknown key', value).problem}; {hint}")
        try:
            super().__init__(**{fields[key]: value for key, value in table.items()})
        except ValidationError as error:
            raise _first_problem(error) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys to suggest in place of a misspelt one."""
        return list(cls.model_fields)

    @classmethod
    def from_dict(cls, table: object) -> Self:
        """The spec that a parsed table describes."""
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            raise invalid("", "must be a table of keys and values", table)
        return cls(**{str(key): value for key, value in table.items()})

    def to_dict(self) -> dict[str, Any]:
        """The table as JSON would hold it."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, validated again."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def select(table: object, key: str, classes: Mapping[str, type[S]], default: str = "") -> S:
    """The spec of whichever of `classes` the table's `key` names."""
    if isinstance(table, tuple(classes.values())):
        return cast(S, table)
    keys = folded_keys(table)
    if key not in keys and not default:
        stray = [name for name in keys if suggestion(name, [key]).endswith("?")]
        if stray:
            raise InputError(stray[0], f"unknown key; did you mean {key!r}?")
        raise InputError(key, f"is missing; use {', '.join(classes)}")
    name = choose(keys.pop(key, default), classes, key)
    assert isinstance(table, Mapping)
    return classes[name].from_dict({k: v for k, v in table.items() if fold(k) != key} | {key: name})


def _first_problem(error: ValidationError) -> InputError:
    problem = error.errors()[0]
    path = [str(part) for part in problem["loc"] if part != "[key]"]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(".".join(filter(None, [*path, cause.key])), cause.problem)
    if problem["type"] == "missing":
        return InputError(".".join(path), "is missing")
    rules = {
        "tuple_type": "must be a list",
        "model_type": "must be a table of keys and values",
        "dict_type": "must be a table of keys and values",
    }
    rule = rules.get(problem["type"], problem["msg"].replace("Input should", "must"))
    return invalid(".".join(path), rule, problem["input"])
