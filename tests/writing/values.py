"""Sentences made from values: each value is said in one of its usual ways, and must come back.

The words come from Unicode's rules for spelling numbers, which English writing does not use.
"""

import calendar
import random
import re
from typing import NamedTuple

from unicode_rbnf import RbnfEngine

_ENGINE = RbnfEngine.for_language("en")


class Case(NamedTuple):
    kind: str
    said: str
    forms: tuple[str, ...]
    """The right ways to write the value."""

    def is_right(self, written):
        """Whether the value is there, and no other digit."""
        for form in self.forms:
            pattern = rf"(?<![\w$€£.:@-]){re.escape(form)}(?![\w%@]|[.,:-]\w)"
            rest, count = re.subn(pattern, "", written, count=1, flags=re.IGNORECASE)
            if count and not re.search(r"[\d@]", rest):
                return True
        return False

    def is_wrong(self, written):
        """Words are never wrong, but other digits or another address are."""
        return not self.is_right(written) and bool(re.search(r"[\d@]", written))


def spelt(number, rules="spellout-numbering"):
    text = _ENGINE.format_number(number, ruleset_names=[rules]).text
    return text.replace("-", " ").replace(",", "")


def _number(chance, number):
    words = spelt(number, chance.choice(["spellout-numbering", "spellout-numbering-verbose"]))
    return re.sub("^one(?= hundred .| thousand .)", chance.choice(["one", "a"]), words)


def _singly(chance, digits):
    zero = chance.choice(["zero", "oh"])
    return " ".join(spelt(int(digit)) if int(digit) else zero for digit in digits)


def _pair(number):
    return f"oh {spelt(number)}" if number < 10 else spelt(number)


def _digits(chance, count):
    return "".join(chance.choices("0123456789", k=count))


def _size(chance, most_digits):
    return chance.randrange(11, 10 ** chance.randint(2, most_digits))


def _count(chance):
    number = _size(chance, 6)
    frame = ["we counted {} visitors", "the town has {} people", "they sold {} tickets last year"]
    return chance.choice(frame), _number(chance, number), f"{number:,}", str(number)


def _money(chance):
    sign, name = chance.choice(
        [("$", "dollars"), ("$", "dollars"), ("€", "euros"), ("£", "pounds")]
    )
    frame = chance.choice(["the fee is {}", "we paid {} for it", "it costs {} a month"])
    number, cents, manner = _size(chance, 5), chance.randrange(10, 100), chance.randrange(5)
    if manner == 0:
        number, tenths = chance.randrange(1, 100), chance.randrange(1, 10)
        scale = chance.choice(["million", "billion"])
        said = f"{spelt(number)} point {spelt(tenths)} {scale} {name}"
        return frame, said, f"{sign}{number}.{tenths} {scale}"
    if manner < 3:
        return frame, f"{_number(chance, number)} {name}", f"{sign}{number:,}"
    number, coins = chance.randrange(2, 200), "pence" if sign == "£" else "cents"
    tail = spelt(cents) if manner == 3 else f"and {spelt(cents)} {coins}"
    return frame, f"{_number(chance, number)} {name} {tail}", f"{sign}{number}.{cents}"


def _decimal(chance):
    number = chance.choice([0, chance.randrange(2, 10), chance.randrange(10, 200)])
    decimals = _digits(chance, chance.randrange(3)) + str(chance.randrange(1, 10))
    frame = chance.choice(["the reading was {}", "multiply it by {} and stop", "the ratio is {}"])
    return frame, f"{spelt(number)} point {_singly(chance, decimals)}", f"{number}.{decimals}"


def _percentage(chance):
    frame = chance.choice(["sales grew by {}", "about {} of them agreed", "the gap is {} now"])
    if chance.random() < 0.5:
        _, said, figure = _decimal(chance)
    else:
        said, figure = _number(chance, number := chance.randrange(1, 150)), str(number)
    return frame, f"{said} percent", f"{figure}%"


def _year(chance):
    year = chance.choice([chance.randrange(1500, 2000), chance.randrange(1900, 2040)])
    century, rest = divmod(year, 100)
    ways = [f"{spelt(century)} {_pair(rest) if rest else 'hundred'}"] * (not 2000 <= year < 2010)
    ways += [_number(chance, year)] * (year >= 2000)
    frame = ["she was born in {}", "it has been closed since {}", "in {} they moved away"]
    return chance.choice(frame), chance.choice(ways), str(year)


def _date(chance):
    month, day = calendar.month_name[chance.randint(1, 12)], chance.randint(1, 28)
    _, year_said, year = _year(chance)
    nth = spelt(day, "spellout-ordinal")
    short = _ENGINE.format_number(day, ruleset_names=["spellout-ordinal"]).text[-2:]
    ways = [
        (f"{month} {nth} {year_said}", f"{month} {day}, {year}", f"{month} {day}{short}, {year}"),
        (f"{month} {nth}", f"{month} {day}{short}", f"{month} {day}"),
        (f"the {nth} of {month}", f"{day}{short} of {month}"),
        (
            f"the {nth} of {month} {year_said}",
            *(f"{day}{short} of {month}{mark} {year}" for mark in ("", ",")),
        ),
    ]
    said, *forms = chance.choice(ways)
    return chance.choice(["it was signed on {}", "we met on {} in town"]), said.lower(), *forms


def _time(chance):
    hours, minutes = chance.randint(1, 12), chance.randrange(1, 60)
    half, manner = chance.choice("ap"), chance.randrange(6)
    frame = chance.choice(
        ["the train leaves at {}", "my flight lands at {}", "call me at {} please"]
    )
    said = f"{spelt(hours)} {_pair(minutes)}"
    if manner == 0:
        return frame, f"{spelt(hours)} {half} m", f"{hours} {half}.m."
    if manner == 1:
        return frame, said, f"{hours}:{minutes:02}"
    if manner == 2:
        return frame, f"{said} in the morning", f"{hours}:{minutes:02}"
    return frame, f"{said} {half} m", f"{hours}:{minutes:02} {half}.m."


def _ordinal(chance):
    said = spelt(number := chance.randrange(10, 100), "spellout-ordinal")
    frame = ["it is on the {} floor", "today is her {} birthday", "he finished in {} place"]
    return chance.choice(frame), said, f"{number}{said[-2:]}"


def _measure(chance):
    number = chance.randrange(2, 10 ** chance.randint(1, 3))
    if chance.random() < 0.3:
        number, unit = chance.choice([15, 20, 30, 45, 60, 90]), chance.choice(["second", "minute"])
        return "take a {} break", f"{spelt(number)} {unit}", f"{number}-{unit}", f"{number} {unit}"
    unit = chance.choice(["kilograms", "miles", "degrees", "grams", "gigabytes", "volts"])
    return "it came to {} in the end", f"{_number(chance, number)} {unit}", f"{number} {unit}"


def _telephone(chance):
    groups = [str(chance.randrange(201, 990)) for _ in range(chance.choice([1, 2, 2]))]
    said = [_singly(chance, "".join(groups)), _singly(chance, last := _digits(chance, 4))]
    if chance.random() < 0.3 and int(last[:2]) >= 10 and int(last[2:]) >= 10:
        said[1] = f"{spelt(int(last[:2]))} {spelt(int(last[2:]))}"
    frame = chance.choice(["my phone number is {}", "please call {} today", "you can try {}"])
    return frame, " ".join(said), "-".join([*groups, last])


def _code(chance):
    if chance.random() < 0.6:
        digits = _digits(chance, 5)
        frame = chance.choice(["the zip code is {}", "send it to boston {}"])
        return frame, _singly(chance, digits), digits
    letters = "".join(chance.choices("bcfhjklmqrswx", k=2))
    digits = str(chance.randrange(100, 10_000))
    said = f"{' '.join(letters)} {_singly(chance, digits)}"
    return "your booking reference is {}", said, letters + digits


def _letters(chance):
    if chance.random() < 0.5:
        name = chance.choice(["bbc", "fbi", "nhs", "ibm", "cnn", "irs", "bmw", "ups"])
        return "she works for the {} now", " ".join(name), name
    name = chance.choice(["smith", "jones", "clark", "brown", "walsh", "kumar", "lopez", "adams"])
    return "my name is spelled {}", " ".join(name), name, "-".join(name)


def _address(chance):
    host = chance.choice(["gmail", "yahoo", "outlook", "example", "garden", "library"])
    host += "." + chance.choice(["com", "org", "net"])
    first, last = (
        chance.choice(["john", "mary", "peter"]),
        chance.choice(["smith", "brown", "king"]),
    )
    frame, text = chance.choice(
        [
            ("my email address is {}", f"{first}.{last}@{host}"),
            ("write to {} today", f"{first}@{host}"),
            ("send it to {}", f"{first}_{last}@{host}"),
            ("you can find us at {}", host),
            ("go to {} for more", f"www.{host}/help"),
        ]
    )
    names = {".": " dot ", "@": " at ", "_": " underscore ", "/": " slash "}
    return frame, text.translate(str.maketrans(names)).replace("www", "w w w"), text


_KINDS = (
    *(_count, _money, _decimal, _percentage, _year, _date, _time, _ordinal, _measure),
    *(_telephone, _code, _letters, _address),
)


def cases(count, seed=0):
    """The kinds take turns."""
    chance, made = random.Random(seed), []
    for number in range(count):
        kind = _KINDS[number % len(_KINDS)]
        frame, said, *forms = kind(chance)
        made.append(Case(kind.__name__[1:], frame.format(said), tuple(forms)))
    return made
