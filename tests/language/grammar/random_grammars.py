"""Small grammars with any recursion, and their sentences straight from the definition."""

import math

from streamdp.language.grammar.rules import (
    NULL,
    Choice,
    Reference,
    Repeat,
    Rules,
    Series,
    Tagged,
    Token,
)

WORDS = ("a", "b", "c")


def random_rules(rng, count=3):
    def part(depth):
        kind = rng.integers(8 if depth else 4)
        if kind < 2:
            return Token(WORDS[rng.integers(len(WORDS))])
        if kind < 4:
            return NULL if rng.random() < 0.15 else Reference(f"r{rng.integers(count)}")
        if kind == 4:
            return Repeat(part(depth - 1)) if rng.random() < 0.5 else Tagged(part(depth - 1), "t")
        return choice(depth - 1) if kind == 5 else Series((part(depth - 1), part(depth - 1)))

    def choice(depth):
        weights = -2 * rng.random(3)
        return Choice(tuple(part(depth) for _ in weights), tuple(weights - weights.max()))

    return Rules({f"r{number}": choice(2) for number in range(count)}, ("r0",))


def short_sentences(rules, longest):
    """Each with its best weight: the least fixed point of the rules."""

    def best(pairs):
        found = {}
        for words, weight in pairs:
            if len(words) <= longest:
                found[words] = max(weight, found.get(words, -math.inf))
        return found

    def joined(first, second):
        return best((a + b, x + y) for a, x in first.items() for b, y in second.items())

    def matches(part):
        match part:
            case Token(word):
                return {(word,): 0.0}
            case Reference(rule):
                return known[rule]
            case Tagged(item, _):
                return matches(item)
            case Choice(items, weights):
                each = zip(map(matches, items), weights, strict=True)
                return best((words, x + y) for found, y in each for words, x in found.items())
            case Series(items):
                return joined(matches(items[0]), matches(Series(items[1:]))) if items else {(): 0.0}
            case Repeat(item):
                found = once = matches(item)
                for _ in range(longest):
                    found = best([*once.items(), *joined(found, once).items()])
                return found

    known = {rule: {} for rule in rules.bodies}
    while known != (more := {rule: matches(body) for rule, body in rules.bodies.items()}):
        known = more
    return best(pair for rule in rules.public for pair in known[rule].items())
