"""Compiles a model folder from its sources. Whatever is left out comes from the default model."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import ModelError
from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Lexicon
from streamdp.language.network import Network
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import NGrams, compile_ngrams
from streamdp.language.text.prose import Prose
from streamdp.language.tokens import Tokens, read_tokens
from streamdp.models import revision, texts
from streamdp.models.costs import cost_arrays
from streamdp.models.folder import Arrays, check_replaceable, write_folder
from streamdp.models.kinds import Acoustics, kind_module, kind_of
from streamdp.models.packaged import TRIGRAM
from streamdp.models.parts import lm_arrays, network_groups, word_array
from streamdp.models.progress import Progress, silent
from streamdp.models.pronunciations import Warn, gather_dictionary, pronounce_vocabulary
from streamdp.models.weights import checked, for_vocabulary
from streamdp.search.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str | None = None
    acoustic: str | Path | None = None
    tokens: Path | None = None
    blank: int | None = None
    frame_seconds: float | None = None
    dictionary: Path | None = None
    lm: Path | None = None
    texts: Sequence[Path] = ()
    text_weight: float | None = None
    second_pass: Path | None = None
    costs: Path | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def build_model(out: Path, recipe: Recipe, warn: Warn, progress: Progress = silent) -> None:
    check_replaceable(out)
    checked(recipe.settings)
    texts.check_weight(recipe.text_weight, recipe.texts)
    if recipe.texts:
        progress("Reading the text", None)
    prose = texts.read_prose(recipe.texts)
    progress("Converting the acoustic model", None)
    acoustics = _acoustics(recipe)
    extra = {"edits": cost_arrays(recipe.costs, acoustics.tokens)} if recipe.costs else {}
    progress("Reading the dictionary", None)
    entries = gather_dictionary(acoustics, recipe.dictionary, warn)
    if acoustics.kind == "conformer":
        texts.add_variants(entries, prose, acoustics.tokens)
    texts.add_initialisms(entries, prose, acoustics.tokens)
    progress("Compiling the language model", None)
    ngrams, domain = _ngrams(recipe, prose, warn)
    if domain:
        extra["domain"] = {"words": word_array(domain)}
    lm, counts = compile_ngrams(ngrams), [len(order.words) for order in ngrams.orders]
    del ngrams
    lexicon = pronounce_vocabulary(lm.words, entries, acoustics, warn, progress)
    progress("Building the lexical tree", None)
    network = Network.build(lm, lexicon)
    if recipe.second_pass:
        progress("Compiling the second pass", None)
        extra["second_pass"] = lm_arrays(compile_ngrams(read_lm(recipe.second_pass, warn)))
    open_vocabulary = recipe.lm is None and recipe.text_weight != 1
    if acoustics.kind == "conformer" and open_vocabulary and (weights := revision.arrays()):
        extra["revision"] = weights
    adapted = recipe.texts and acoustics.kind == "conformer"
    large = checked({**acoustics.settings, **(texts.CONFORMER_SETTINGS if adapted else {})})
    settings = for_vocabulary(large, acoustics.small_vocabulary, len(lm.words))
    settings = checked(msgspec.structs.asdict(settings) | dict(recipe.settings))
    progress("Writing the model", None)
    name = recipe.name or out.resolve().name
    save_model(out, name, acoustics, settings, lm, network, Lexicon.build(entries), counts, extra)


def save_model(
    out: Path,
    name: str,
    acoustics: Acoustics,
    settings: Settings,
    lm: LanguageModel,
    network: Network,
    lexicon: Lexicon,
    ngram_counts: list[int],
    extra: Mapping[str, Arrays],
) -> None:
    manifest = {
        "name": name.encode(errors="replace").decode(),  # A folder's name need not be UTF-8.
        "settings": msgspec.to_builtins(settings),
        "acoustic": {
            "kind": acoustics.kind,
            "frame_seconds": acoustics.frame_seconds,
            "config": dict(acoustics.config),
            "small_vocabulary": dict(acoustics.small_vocabulary),
        },
        "tokens": {
            key: getattr(acoustics.tokens, key) for key in ("names", "blank", "boundary", "kind")
        },
        "ngrams": ngram_counts,
    }
    groups = {"acoustic": acoustics.arrays, "lexicon": lexicon._asdict(), **extra}
    write_folder(out, manifest, groups | network_groups(lm, network))


def _acoustics(recipe: Recipe) -> Acoustics:
    if recipe.blank is not None and not recipe.tokens:
        raise ModelError("--blank is an index into --tokens: give both, or neither")
    if recipe.frame_seconds and (recipe.acoustic or not recipe.tokens):
        raise ModelError("an acoustic model has its own frame length: leave out --frame-seconds")
    kind = kind_module(kind_of(recipe.acoustic, recipe.tokens))
    tokens = Tokens.of(read_tokens(recipe.tokens), recipe.blank) if recipe.tokens else None
    acoustics: Acoustics = kind.convert(recipe.acoustic, tokens)
    if recipe.frame_seconds:
        return dataclasses.replace(acoustics, frame_seconds=recipe.frame_seconds)
    return acoustics


def _ngrams(recipe: Recipe, prose: Prose, warn: Warn) -> tuple[NGrams, list[str]]:
    """With the words that set the text apart from the general model, if there are both."""
    if recipe.text_weight == 1:
        return texts.alone(prose), []
    general = read_lm(recipe.lm or TRIGRAM.path(), warn)
    if not recipe.texts:
        return general, []
    return texts.mixed_in(general, prose, recipe.text_weight), texts.domain_words(general, prose)
