"""From the text of a formula to its expression, by precedence climbing. The text is never run as Python."""

import cmath
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..text import counted, normalise
from .expression import Expression
from .tokens import FormulaError, Token, error_at, tokens
from .vocabulary import Operation, Vocabulary

_COMPARISON, _SUM, _PRODUCT, _POWER = range(4)
_LEVELS = dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_LEVELS |= {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_BRACKETS = {"(": ")", "[": "]", "{": "}", "|": "|"}

_TOO_LARGE = "is too large to be a finite number."
_GRADIENTS = "Write ∇²u or lap(u), |∇u|² or grad2(u), and ∇u·∇v or graddot(u, v). For (1 + ∇²)u write u + ∇²u."
_VECTOR = f"has a gradient by itself, which is a vector. {_GRADIENTS}"
_STRAY = {
    ",": "has a comma outside a function's brackets. Write a decimal with a point, as in 0.5.",
    "=": "has '='. Give only the right side of the equation; to compare, write ==.",
    "\\": "has a backslash. LaTeX is not read: write \\frac{a}{b} as a/b, and \\phi as phi.",
    "∫": "has an integral sign. Give only the density, which is what stands under it.",
}


def parse(text: str, vocabulary: Vocabulary, subject: str) -> Any:
    """An expression, or a number if no name stands for one. `subject` names the text in a message."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(f"{subject} has {len(text):,} characters, past the limit of {limits.FORMULA_CHARACTERS:,}.")
    with np.errstate(all="raise", under="ignore"):
        return _Parser(normalise(text), vocabulary, subject).whole()


class _Parser:
    def __init__(self, text: str, vocabulary: Vocabulary, subject: str) -> None:
        self._text, self._vocabulary, self._subject = text, vocabulary, subject
        self._tokens, self._place, self._depth = tokens(text), 0, 0

    def whole(self) -> Any:
        try:
            value = self._binary(_COMPARISON)
        except RecursionError:
            # The caller's own stack may be deep already.
            raise self._error(self._next, "is nested too deeply. Write it more flatly.") from None
        if self._next.kind != "end":
            raise self._unexpected()
        return value

    @property
    def _next(self) -> Token:
        return self._tokens[self._place]

    def _take(self) -> Token:
        self._place += 1
        return self._tokens[self._place - 1]

    def _takes(self, *signs: str) -> bool:
        """Move past these signs, if they come next."""
        found = tuple(token.text for token in self._tokens[self._place : self._place + len(signs)]) == signs
        self._place += len(signs) * found
        return found

    def _binary(self, least: int) -> Any:
        """Operands joined by the signs of this level and above. A chain such as a < b < c is (a < b)·(b < c)."""
        first = self._next
        value, compared = self._operand(), None
        while (level := _LEVELS.get(self._next.text, -1)) >= least:
            sign = self._take().text
            right = self._nested(_POWER) if level == _POWER else self._binary(level + 1)
            if compared is None:
                value = self._apply(sign, first, value, right)
            else:
                value = self._apply("*", first, value, self._apply(sign, first, compared, right))
            compared = right if level == _COMPARISON else None
        return value

    def _nested(self, least: int) -> Any:
        self._descend()
        value = self._binary(least)
        self._depth -= 1
        return value

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise self._error(
                self._next,
                f"is nested more than {limits.FORMULA_DEPTH} deep, in brackets, powers or signs. Write it more flatly.",
            )

    def _operand(self) -> Any:
        first = self._next
        if self._takes("-"):
            return self._apply("-…", first, self._nested(_POWER))
        if self._takes("+"):
            return self._nested(_POWER)
        value = self._primary()
        if self._next.kind == "exponent":
            value = self._apply("^", first, value, self._number(self._take()))
        return value

    def _primary(self) -> Any:
        first = self._next
        if first.kind == "number":
            return self._number(self._take())
        if first.kind == "name":
            return self._named()
        if self._takes("√"):
            return self._apply("√", first, self._argument())
        if first.text == "∇":
            return self._derivative()
        if first.text not in _BRACKETS:
            raise self._unexpected(wants_value=True)
        self._take()
        if (square := self._squared_gradient(first)) is not None:
            return square
        value = self._nested(_COMPARISON)
        self._close(first)
        return self._apply("|", first, value) if first.text == "|" else value

    def _argument(self) -> Any:
        """Of a sign that needs no brackets."""
        self._descend()
        value = self._primary()
        self._depth -= 1
        return value

    def _number(self, token: Token) -> float:
        if not cmath.isfinite(value := float(token.text)):
            raise self._error(token, _TOO_LARGE)
        return value

    def _named(self) -> Any:
        name = self._take()
        meaning = self._vocabulary.meaning(name.text)
        if meaning is None:
            raise self._error(name, self._vocabulary.refusal(name.text))
        if not isinstance(meaning, Operation):
            return meaning
        opening = self._next
        if opening.text not in ("(", "[", "{"):
            raise self._error(name, f"has '{name.text}' without its argument. Write {name.text}(…).", is_syntax=True)
        self._take()
        arguments = [self._nested(_COMPARISON)]
        while self._takes(","):
            arguments.append(self._nested(_COMPARISON))
        self._close(opening)
        if len(arguments) != (meaning.arity or max(len(arguments), 2)):
            wanted = meaning.arity or "two or more"
            cause = f"gives '{name.text}' {counted(len(arguments), 'argument')}, but it takes {wanted}."
            raise self._error(name, cause, is_syntax=True)
        return self._call(meaning, name, arguments)

    def _close(self, opening: Token) -> None:
        closing = _BRACKETS[opening.text]
        if self._takes(closing):
            return
        if self._next.kind == "end" or self._next.text in ")]}":
            raise self._error(opening, f"has a '{opening.text}' that is not closed. Add its '{closing}'.", True)
        raise self._unexpected()

    def _takes_power(self, power: str) -> bool:
        if self._next.kind == "exponent":
            return self._takes(power)
        return self._takes("^", power)

    def _derivative(self) -> Any:
        """∇²u, ∇⁴u or ∇u·∇v."""
        first = self._take()
        if "∇²" not in self._vocabulary.standard:
            raise self._error(first, "has ∇, which only an energy may have. In a filter, ∇² is -k^2.", True)
        order = next((order for order in (2, 4, 6, 8) if self._takes_power(str(order))), 0)
        if self._next.kind not in ("name", "number") and self._next.text not in ("∇", *_BRACKETS):
            raise self._error(first, f"has a ∇ that acts on nothing. {_GRADIENTS}", is_syntax=True)
        value = self._argument()
        if not order and not self._takes("*", "∇"):
            raise self._error(first, _VECTOR, is_syntax=True)
        if not order:
            return self._apply("∇·∇", first, value, self._argument())
        if self._next.kind == "exponent" or self._next.text == "^":
            raise self._error(first, "has a power after ∇², which can be read in two ways. Write (∇²u)².", True)
        for _ in range(order // 2):
            value = self._apply("∇²", first, value)
        return value

    def _squared_gradient(self, opening: Token) -> Any:
        """The rest of |∇u|² or (∇u)², if that is what follows the bracket."""
        if "∇²" not in self._vocabulary.standard or self._next.text != "∇":
            return None
        # The argument is a name, a bracket, or both. It is only skipped here, so that nothing is read twice.
        end = self._place + 1
        end += self._tokens[end].kind == "name"
        level = 0
        while self._tokens[end].kind != "end" and (level or self._tokens[end].text == "("):
            level += (self._tokens[end].text == "(") - (self._tokens[end].text == ")")
            end += 1
        if end == self._place + 1 or self._tokens[end].text != _BRACKETS[opening.text]:
            return None
        nabla = self._take()
        value = self._argument()
        self._close(opening)
        if not self._takes_power("2"):
            raise self._error(nabla, _VECTOR, is_syntax=True)
        return self._apply("∇·∇", opening, value, value)

    def _apply(self, sign: str, first: Token, *arguments: Any) -> Any:
        return self._call(self._vocabulary.standard[sign], first, arguments)

    def _call(self, operation: Operation, first: Token, arguments: Any) -> Any:
        """A failure is placed from the token `first` to the last one that was taken."""
        try:
            value = operation.call(*arguments)
        except InputError as error:
            cause = str(error)
        except (ArithmeticError, ValueError, TypeError) as error:
            cause = "has no finite real value: check its roots, powers and logarithms."
            if isinstance(error, ZeroDivisionError):
                cause = "divides by zero."
            elif isinstance(error, OverflowError) or "overflow" in str(error):
                cause = _TOO_LARGE
        else:
            value = value.item() if isinstance(value, np.generic | np.ndarray) else value
            constant = value.value if isinstance(value, Expression) else value
            if not isinstance(constant, float | complex) or cmath.isfinite(constant):
                return value
            cause = _TOO_LARGE if cmath.isinf(constant) else "has no finite real value."
        raise error_at(self._text, first.start, self._tokens[self._place - 1].stop, self._subject, cause)

    def _unexpected(self, wants_value: bool = False) -> FormulaError:
        token, before = self._next, self._tokens[self._place - 1]
        if token.kind == "end":
            cause = f"ends after '{before.text}'. Add what is missing." if self._place else "is empty."
        elif token.text in _STRAY and not (wants_value and token.text == ","):
            cause = _STRAY[token.text]
        elif not wants_value and (token.kind in ("name", "number") or token.text in (*_BRACKETS, "∇", "√")):
            left, right = (self._text[each.start : each.stop][:20] for each in (before, token))
            cause = f"lacks a sign between '{left}' and '{right}'. For a product, write {left}*{right}."
        elif not wants_value and token.text in ")]}":
            cause = f"has a '{token.text}' that closes nothing. Remove it, or open it."
        elif token.kind == "exponent" or token.text in (*_LEVELS, *")]},"):
            shown = self._text[token.start : token.stop][:20]
            cause = f"has '{shown}' where {'a number or a name' if wants_value else 'a sign'} should be."
        else:
            cause = f"has the character {token.text!r}, which means nothing in a formula. Remove it."
        return self._error(token, cause, is_syntax=True)

    def _error(self, token: Token, cause: str, is_syntax: bool = False) -> FormulaError:
        return error_at(self._text, token.start, token.stop, self._subject, cause, is_syntax)
