"""The files that `learn` writes."""

from collections.abc import Sequence

from streamdp.language.lexicon.pronouncer import folded
from streamdp.models.costs import costs_text
from streamdp.models.model import Model
from streamdp.models.pronunciations import dictionary_text
from streamdp.training.phones.confusion_svg import confusion_svg
from streamdp.training.phones.examples import Example
from streamdp.training.phones.learning import Learned
from streamdp.training.phones.pronunciations import (
    Thresholds,
    derive_rules,
    derive_variants,
    heard_forms,
    rules_text,
)


def lesson_files(model: Model, examples: Sequence[Example], learned: Learned) -> dict[str, str]:
    """The text of each, by name. The dictionary is whole, so that it can replace the model's."""
    tokens, thresholds = model.tokens, Thresholds()
    rules = derive_rules(examples, learned.alignments, tokens, thresholds)
    known = {word: model.pronouncer.known(word) for word in map(folded, model.lm.words)}
    for example in examples:
        known |= zip(example.words, example.ways, strict=False)
    forms = heard_forms(examples, learned.alignments, tokens)
    variants = derive_variants(known.items(), forms, rules, tokens.blank, thresholds)
    return {
        "costs.json": costs_text(learned.confusions, learned.confidence, learned.floor, tokens),
        "confusions.svg": confusion_svg(learned.confusions, tokens),
        "rules.tsv": rules_text(rules, tokens),
        "learned.dict": dictionary_text(known | variants, tokens),
    }
