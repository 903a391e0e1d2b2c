"""Learns the default model's edit costs and the probabilities of its pronunciations.

The conformer makes few errors on its own kind of speech, so each recording is heard a second time
with noise, a room or a telephone band.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace

from streamdp.audio.files import read_audio
from streamdp.language.lexicon.pronouncer import Lexicon
from streamdp.models import conformer
from streamdp.models.costs import DEFAULT_COSTS, costs_text
from streamdp.models.default import default_model
from streamdp.models.model import Model
from streamdp.models.pronunciations import LEARNED, dictionary_text, gather_dictionary
from streamdp.recognition.recording import Recording
from streamdp.training.corpus import Utterance
from streamdp.training.degradation import degrade
from streamdp.training.phones.examples import example_of, pronouncing
from streamdp.training.phones.learning import learn
from streamdp.training.phones.pronunciations import (
    Thresholds,
    derive_variants,
    heard_forms,
)

RATE = 16000


def unlearned_model() -> Model:
    """The default model, whose `pronouncer` lacks what was learned before."""
    model = default_model()
    entries = gather_dictionary(conformer.convert(None, None), None, print, learned=False)
    model.pronouncer = replace(model.pronouncer, lexicon=Lexicon.build(entries))
    return model


def write_costs(corpus: Sequence[Utterance]) -> None:
    """Replace the packaged costs.json and learned.dict."""
    model, examples = unlearned_model(), []
    ways = pronouncing(model, corpus)
    fields = {"input": {"kind": "audio", "encoding": "f32le", "rate": RATE}, "latency": "accurate"}
    for number, utterance in enumerate(corpus):
        samples = read_audio(utterance.path, RATE)
        for sound in (samples, degrade(samples, RATE, 4 * number + 1 + number % 3)):
            examples.append(example_of(model, utterance.text, ways, Recording(fields, [sound])))
    learned, tokens = learn(examples, model.tokens, "1-0"), model.tokens
    costs = costs_text(learned.confusions, learned.confidence, learned.floor, tokens)
    DEFAULT_COSTS.write_text(costs, encoding="utf-8")
    # Probabilities only: new variants, by rule or as heard, correct no more words of audio.
    forms = heard_forms(examples, learned.alignments, tokens)
    known = [(word, ways[word]) for word in forms if word in model.lm.word_ids]
    variants = derive_variants(
        known, forms, [], tokens.blank, Thresholds(variant_count=sys.maxsize)
    )
    LEARNED.write_text(dictionary_text(variants, tokens), encoding="utf-8")
