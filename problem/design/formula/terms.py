"""The algebra of terms on a formula's right side, which also notices ordinary algebra.

`x^2`, `x:x` and `a - b` are lawful here and mean no arithmetic. A parser that returns only the
final terms can't tell that something typed had no effect, which is why this one is our own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, product

from postodds.problem.design.formula.syntax import (
    COMPARISONS,
    Expression,
    expression_of,
    of_column,
    unreadable,
)
from postodds.problem.design.formula.tokens import Token, Tokens, flattened, written
from postodds.problem.errors import InputError, warn

type Product = tuple[Expression, ...]
type Terms = dict[frozenset[Expression], Product]

_NOT_OF_TERMS = (*COMPARISONS, "&", "&&", "!", "not", "and", "or", "in", "%%", "%/%", "%", "//")
_LOOSEST_FIRST = (("*", "/"), ("%in%",), (":",), ("^", "**"))


class _ArithmeticError(Exception):
    """What was typed has a meaning as arithmetic, and none among terms."""


@dataclass
class RightSide:
    """Reads terms, and collects on the way what else the formula says.

    `others` are the columns that a `.` stands for. `nestings` holds the factors to the left of
    each `/`, with its text.
    """

    others: Tokens
    intercept: bool | None = None
    offsets: list[Expression] = field(default_factory=list)
    nestings: list[tuple[Product, str]] = field(default_factory=list)

    def read(self, tokens: Tokens) -> list[Product]:
        """Main effects first, then pairs, and so on."""
        terms = self._sum(tokens, is_outermost=True).values()
        return sorted(terms, key=lambda term: sum(not factor.is_number for factor in term))

    def set_intercept(self, wanted: bool) -> None:
        if self.intercept is (not wanted):
            warn(
                "The model both asks for an intercept and removes it, and ends up "
                f"{'with' if wanted else 'without'} one. Say only one of the two."
            )
        self.intercept = wanted

    def _sum(self, tokens: Tokens, is_outermost: bool = False) -> Terms:
        _refuse_bars(tokens)
        terms: Terms = {}
        summands, alone = list(_summands(tokens)), set[frozenset[Expression]]()
        for k, (is_added, summand) in enumerate(summands):
            text = _arithmetic(summand)
            before = _arithmetic(summands[k - 1][1]) if k else ""
            with_sign = f"{before} + {text}" if is_added else f"{before} - {text}"
            with_sign = with_sign if k else text if is_added else f"-{text}"
            if _is_number(summand):
                self._constant(text, is_added, with_sign)
            elif _is_offset(summand):
                self._offset(summand, is_added)
            elif is_added:
                found = self._checked(summand, text)
                is_power = any(token.means("^", "**") for token in summand)
                if len(found) == 1 and found.keys() <= alone and not is_power:
                    warn(
                        f"The formula has {text} twice, and fits it once. For twice its value "
                        f"write I(2 * {text})."
                    )
                alone |= found.keys() if len(found) == 1 else set()
                terms |= {key: term for key, term in found.items() if key not in terms}
            else:
                _remove(terms, self._checked(summand, with_sign), summand, tokens, with_sign)
        if not is_outermost and len(summands) > 1 and any(_is_number(s) for _, s in summands):
            warn(
                f"In ({written(tokens)}) the number only keeps or removes the intercept. For "
                f"arithmetic write I({_arithmetic(tokens)})."
            )
        return terms

    def _constant(self, text: str, is_added: bool, with_sign: str) -> None:
        if float(text) not in (0, 1):
            way = "Leave it out" if with_sign.lstrip("-") == text else f"Write I({with_sign})"
            raise InputError(
                f"The number {text} is not a term, since the intercept is already fitted. {way}, "
                f"or fix the intercept with 0 + offset({'' if is_added else '-'}{text})."
            )
        self.set_intercept(is_added == (float(text) == 1))

    def _offset(self, summand: Tokens, is_added: bool) -> None:
        inner = written(summand[1].inner)
        if not is_added:
            raise InputError(
                f"An offset can't be removed. To subtract it write offset(-({inner}))."
            )
        offset = replace(expression_of(summand[1].inner), label=written(summand, plain=True))
        if offset in self.offsets:
            raise InputError(f"The formula has {offset.label} twice. Write offset(2 * ({inner})).")
        self.offsets.append(offset)

    def _checked(self, summand: Tokens, arithmetic: str) -> Terms:
        try:
            if any(t.means(*_NOT_OF_TERMS) for t in summand):
                raise _ArithmeticError
            return self._product(summand)
        except _ArithmeticError:
            raise InputError(
                f"Among a formula's terms, {written(summand)} has no meaning. For arithmetic "
                f"write I({arithmetic})."
            ) from None

    def _product(self, tokens: Tokens, may_scale: bool = False) -> Terms:
        for symbols in _LOOSEST_FIRST:
            if places := [k for k, token in enumerate(tokens) if token.means(*symbols)]:
                k = places[-1]
                if k in (0, len(tokens) - 1):
                    raise unreadable(tokens)
                if "^" in symbols:
                    return self._power(tokens, k)
                return self._combined(tokens, k)
        return self._atom(tokens, may_scale)

    def _combined(self, tokens: Tokens, k: int) -> Terms:
        symbol, text = tokens[k].code, _arithmetic(tokens)
        if symbol == "%in%" and tokens[k + 1].means("c", "[", "seq"):
            raise _ArithmeticError
        left, right = (self._product(side, symbol == ":") for side in (tokens[:k], tokens[k + 1 :]))
        if set(chain(*left)) & set(chain(*right)) and not _has_dot(tokens):
            warn(
                f"In {written(tokens)} a variable interacts with itself, which in a formula is "
                f"just that variable. For arithmetic write I({text})."
            )
        if symbol == ":":
            return _crossed(left, right)
        if symbol == "*":
            return _terms(chain(left.values(), right.values(), _crossed(left, right).values()))
        if symbol == "%in%":
            return _crossed(left, _all_together(right))
        self.nestings.append((tuple(chain(*left.values())), text))
        return _terms(chain(left.values(), _crossed(_all_together(left), right).values()))

    def _power(self, tokens: Tokens, k: int) -> Terms:
        exponent = written(tokens[k + 1 :])
        if not (_is_number(tokens[k + 1 :]) and exponent.isdigit() and int(exponent) > 0):
            raise _ArithmeticError
        terms = base = self._product(tokens[:k])
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = _crossed(terms, base)
        if int(exponent) > 1 and terms.keys() == base.keys() and not _has_dot(tokens):
            warn(
                f"In a formula a power asks for interactions, so {written(tokens)} is the same as "
                f"{written(tokens[:k])}. For the power write I({_arithmetic(tokens)})."
            )
        return terms

    def _atom(self, tokens: Tokens, may_scale: bool) -> Terms:
        first, *rest = tokens
        if _is_offset(tokens):
            raise InputError(f"An offset has no interactions. Add {written(tokens)} by itself.")
        if first.means("+", "-") or (_is_number(tokens) and not may_scale):
            raise _ArithmeticError
        if first.kind == "text" and not rest:
            raise InputError(
                f"Quotation marks make a string. To name a column, write `{first.code[1:-1]}`."
            )
        if not rest and first.means("."):
            return _terms((of_column(token),) for token in self.others)
        if not rest and first.means("{"):
            return _terms([(expression_of(first.inner),)])
        if not rest and first.means("(") and not any(t.means(*_NOT_OF_TERMS) for t in first.inner):
            return self._sum(first.inner)
        if any(t.kind not in ("group", "attribute") for t in rest) or (
            rest and _is_number([first])
        ):
            raise unreadable(tokens)
        return _terms([(expression_of(tokens),)])


def _summands(tokens: Tokens) -> Iterator[tuple[bool, list[Token]]]:
    """Each with whether it is added. A sign after another operator stays with its operand."""
    is_added, summand = True, list[Token]()
    for token in tokens:
        awaits_operand = summand and summand[-1].kind == "operator" and not summand[-1].means(".")
        if not token.means("+", "-") or awaits_operand:
            summand.append(token)
            continue
        if summand:
            yield is_added, summand
            is_added, summand = True, []
        is_added ^= token.means("-")
    if not summand:
        raise unreadable(tokens)
    yield is_added, summand


def _remove(terms: Terms, removed: Terms, summand: Tokens, whole: Tokens, arithmetic: str) -> None:
    """`. - date` asks for what a `.` does anyway, so it deserves no warning."""
    absent = [term for key, term in removed.items() if terms.pop(key, None) is None]
    if _has_dot(whole):
        absent = [term for term in absent if len(term) > 1 or not term[0].is_column]
    if absent:
        names = ", ".join(":".join(factor.label for factor in term) for term in absent)
        warn(
            f"On the right of a formula, '- {written(summand)}' removes a term, and {names} was "
            f"not there to remove. To subtract write I({arithmetic})."
        )


def _refuse_bars(tokens: Tokens) -> None:
    for k, token in enumerate(tokens):
        if token.means("|", "||"):
            raise InputError(
                "The formula must have one part on each side, with no '|': there are no random "
                f"effects or instruments. For an intercept in each group add "
                f"factor({written(tokens[k + 1 :])}), and for a logical or write "
                f"I({written(tokens)})."
            )


def _terms(products: Iterable[Product]) -> Terms:
    terms: Terms = {}
    for factors in products:
        terms.setdefault(frozenset(factors), tuple(dict.fromkeys(factors)))
    return terms


def _crossed(left: Terms, right: Terms) -> Terms:
    return _terms(a + b for a, b in product(left.values(), right.values()))


def _all_together(terms: Terms) -> Terms:
    return _terms([tuple(chain(*terms.values()))])


def _arithmetic(tokens: Tokens) -> str:
    """The text with `*` for each `:` between terms."""
    is_range = any(token.means("%in%") for token in tokens)
    return written([replace(t, typed="*") if t.means(":") and not is_range else t for t in tokens])


def _is_number(tokens: Tokens) -> bool:
    return len(tokens) == 1 and tokens[0].kind == "number"


def _is_offset(tokens: Tokens) -> bool:
    return len(tokens) == 2 and tokens[0].means("offset") and tokens[1].means("(")


def _has_dot(tokens: Tokens) -> bool:
    return any(token.means(".") for token in flattened(tokens))
