"""Lengths of time: "90s", "10min", "1.5h", or SLURM's "MM:SS", "HH:MM:SS" and "D-HH:MM:SS"."""

import re

from ..errors import InputError

_UNITS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600,
          "hour": 3600, "d": 86400, "day": 86400}  # fmt: skip
_AMOUNT = r"((?:[0-9]{1,9}\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?)\s*([a-z]*)\s*"


def seconds(value: str | float, key: str) -> float:
    """A bare number is in seconds."""
    text = str(value).strip().lower()
    total = 0.0
    if clock := re.fullmatch(r"(?:([0-9]{1,9})-)?([0-9]{1,9}(?::[0-9]{1,2}){0,2})", text):
        parts = [int(part) for part in clock[2].split(":")]
        parts = [*parts, 0, 0][:3] if clock[1] else [0, 0, *parts][-3:]
        total = int(clock[1] or 0) * 86400 + parts[0] * 3600 + parts[1] * 60 + parts[2]
    elif not re.sub(_AMOUNT, "", text):
        amounts = re.findall(_AMOUNT, text)
        units = [
            _UNITS.get(unit or "s" * (len(amounts) == 1)) or _UNITS.get(unit.removesuffix("s")) for _, unit in amounts
        ]
        if all(units):
            total = sum(float(amount) * (unit or 0) for (amount, _), unit in zip(amounts, units, strict=True))
    if not total > 0:
        raise InputError(
            f'{key} is \'{value}\', which is no length of time. Write it like "90s", "10min" or "11:50:00".'
        )
    return total
