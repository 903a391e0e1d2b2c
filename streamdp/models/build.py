"""Compiles a model folder from its sources. Whatever is left out comes from the default model."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import ModelError
from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Lexicon, folded
from streamdp.language.network import (
    NEW_WORD_LOG_PROB,
    OTHER_WORD,
    Network,
    is_absent,
    no_language_model,
)
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import compile_ngrams, with_unigrams
from streamdp.language.text.languages import english_name, is_english, language_tag, primary
from streamdp.language.text.prose import Prose
from streamdp.language.tokens import Tokens, read_tokens
from streamdp.models import LARGE_MODEL, characters, rebuilding, revision, texts
from streamdp.models.costs import cost_arrays
from streamdp.models.folder import Arrays, check_replaceable, write_folder
from streamdp.models.kinds import Acoustics, kind_module, kind_of
from streamdp.models.parts import RESCORING_GROUP, json_array, lm_arrays, network_groups
from streamdp.models.progress import Progress, silent
from streamdp.models.pronunciations import (
    Entries,
    Warn,
    dictionary_text,
    examples,
    gather_dictionary,
    pronounce_vocabulary,
)
from streamdp.models.sources import ngrams_for
from streamdp.models.weights import SPELT_SETTINGS, checked, for_vocabulary
from streamdp.search.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str | None = None
    base: str | None = None
    acoustic: str | Path | None = None
    tokens: Path | None = None
    language: str | None = None
    blank: int | None = None
    frame_seconds: float | None = None
    dictionary: Path | None = None
    lm: Path | None = None
    texts: Sequence[Path] = ()
    text_weight: float | None = None
    rescoring_lm: Path | None = None
    costs: Path | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    force: bool = False
    """Whether to discard the takes or the tuning of a model that is in the way."""

    @property
    def is_built_in(self) -> bool:
        """Whether the acoustic model is one of the two English ones that come with us."""
        return not (self.tokens or self.base) and self.acoustic in (None, "sphinx")


def build_model(out: Path, recipe: Recipe, warn: Warn, progress: Progress = silent) -> None:
    check_replaceable(out)
    checked(recipe.settings)
    texts.check_weight(recipe.text_weight, recipe.texts)
    language = _language(recipe, warn)
    if recipe.texts:
        progress("Reading the text", None)
    prose = texts.read_prose(recipe.texts, language, recipe.is_built_in, warn)
    progress("Converting the acoustic model", None)
    acoustics = _acoustics(recipe, progress)
    traits = acoustics.traits
    for note in acoustics.notes:
        warn(note)
    if language and recipe.base and primary(language) not in traits.languages:
        raise ModelError(f"the large model does not hear {english_name(language)}")
    if prose.language is None and not traits.languages and acoustics.tokens.are_foreign:
        warn("the tokens do not look like English: name their language with --language")
    _tuning(out, recipe, acoustics)  # So that a refusal comes before the work.
    extra = {"edits": cost_arrays(recipe.costs, acoustics.tokens)} if recipe.costs else {}
    progress("Reading the dictionary", None)
    entries = gather_dictionary(acoustics, recipe.dictionary, warn, language=language)
    listed = set(entries)
    if traits.says_variants:
        texts.add_variants(entries, prose, acoustics.tokens)
    texts.add_initialisms(entries, prose, acoustics.tokens)
    progress("Compiling the language model", None)
    lm, counts, domain = _language_model(recipe, acoustics, prose, listed, warn)
    if domain:
        extra["domain"] = {"words": json_array(domain)}
    lexicon = pronounce_vocabulary(lm.words, entries, acoustics, warn, progress, language)
    progress("Building the lexical tree", None)
    network = Network.build(lm, lexicon)
    if recipe.rescoring_lm:
        progress("Compiling the rescoring language model", None)
        extra[RESCORING_GROUP] = lm_arrays(compile_ngrams(read_lm(recipe.rescoring_lm, warn)))
    open_vocabulary = recipe.lm is None and recipe.text_weight != 1
    if traits.takes_second_pass and open_vocabulary:
        extra["revision"] = revision.arrays()
    settings = _settings(recipe, acoustics, lm, language)
    built = msgspec.to_builtins(checked(msgspec.structs.asdict(settings) | dict(recipe.settings)))
    tuning = _tuning(out, recipe, acoustics)
    progress("Writing the model", None)
    name = recipe.name or out.resolve().name
    used = dict.fromkeys(map(folded, lm.words)) if len(entries) > len(listed) else {}
    guessed = {word: entries[word] for word in used if word in entries and word not in listed}
    files, record = _dictionaries(out, recipe, guessed, acoustics.tokens, warn)
    parts = lm, network, Lexicon.build(entries), counts
    facts: dict[str, Any] = {"built_settings": built, "guessed": record}
    facts |= {"language": language} if language else {}
    facts |= {"languages": traits.languages} if traits.languages and not language else {}
    facts |= {"by_character": True} if characters.are_single(lm.words) else {}
    save_model(out, name, acoustics, checked(built | tuning), *parts, extra, facts, files)
    if record:
        warn(
            f"pronounced by G2P, for lack of a dictionary entry: {examples(list(guessed))}. "
            f"They are in {out / record['file']}: correct any there, and give it to --dict"
        )
    if tuning:
        warn(
            f"kept the tuning that {out} had: {rebuilding.as_flags(tuning)}. "
            "Tune it again if its words have changed much; --force resets it"
        )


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
    facts: Mapping[str, Any] | None = None,
    dictionaries: Mapping[str, bytes] | None = None,
) -> None:
    """`facts` are further keys of the manifest, such as its language and what the next build needs
    to tell the user's changes from this one's work."""
    manifest = {
        "name": name.encode(errors="replace").decode(),  # A folder's name need not be UTF-8.
        "settings": msgspec.to_builtins(settings),
        "acoustic": {
            "kind": acoustics.traits.kind,
            "frame_seconds": acoustics.frame_seconds,
            "config": dict(acoustics.config),
            "small_vocabulary": dict(acoustics.traits.small_vocabulary),
        },
        "tokens": {
            key: getattr(acoustics.tokens, key) for key in ("names", "blank", "boundary", "kind")
        },
        "ngrams": ngram_counts,
        **(facts or {}),
    }
    groups = {"acoustic": acoustics.arrays, "lexicon": lexicon._asdict(), **extra}
    write_folder(out, manifest, groups | network_groups(lm, network), dictionaries)


def _tuning(out: Path, recipe: Recipe, acoustics: Acoustics) -> dict[str, Any]:
    if recipe.force:
        return {}
    rebuilding.check_not_enrolled(out)
    return rebuilding.tuning_of(out, acoustics, recipe.settings)


def _dictionaries(
    out: Path, recipe: Recipe, guessed: Entries, tokens: Tokens, warn: Warn
) -> tuple[dict[str, bytes], dict[str, Any] | None]:
    """The new folder's dictionaries, by name, and the record of the one that holds the guesses."""
    kept = rebuilding.users_dictionaries(out, recipe.dictionary)
    for file in kept:
        if not (recipe.dictionary and file.samefile(recipe.dictionary)):
            warn(f"{file} is kept, but has no effect unless it is given to --dict")
    files = {file.name: file.read_bytes() for file in kept}
    if not guessed:
        return files, None
    name, content = rebuilding.name_for_guesses(kept), dictionary_text(guessed, tokens).encode()
    return files | {name: content}, rebuilding.guesses_record(name, content)


def _acoustics(recipe: Recipe, progress: Progress) -> Acoustics:
    if recipe.blank is not None and not recipe.tokens:
        raise ModelError("--blank is an index into --tokens: give both, or neither")
    if recipe.frame_seconds and (recipe.acoustic or not recipe.tokens):
        raise ModelError("an acoustic model has its own frame length: leave out --frame-seconds")
    if recipe.base is not None:
        if recipe.base != LARGE_MODEL or recipe.acoustic or recipe.tokens or recipe.frame_seconds:
            raise ModelError("--base takes only `large`, and goes without --acoustic and --tokens")
        return kind_module("parakeet").on_large(progress)
    kind = kind_module(kind_of(recipe.acoustic, recipe.tokens))
    tokens = Tokens.of(read_tokens(recipe.tokens), recipe.blank) if recipe.tokens else None
    acoustics: Acoustics = kind.convert(recipe.acoustic, tokens, progress)
    if recipe.frame_seconds:
        return dataclasses.replace(acoustics, frame_seconds=recipe.frame_seconds)
    return acoustics


def _settings(
    recipe: Recipe, acoustics: Acoustics, lm: LanguageModel, language: str | None
) -> Settings:
    traits, tokens = acoustics.traits, acoustics.tokens
    if tokens.spell_any_word:  # Its vocabulary is open, however few words are listed.
        return checked({**traits.settings, **({} if is_absent(lm) else traits.with_lm)})
    spelt = {} if tokens.kind == "phones" else SPELT_SETTINGS
    large = checked({**traits.settings, **spelt, **(traits.with_text if recipe.texts else {})})
    settings = for_vocabulary(large, traits.small_vocabulary, len(lm.words))
    flat = not (recipe.lm or recipe.texts)
    return msgspec.structs.replace(settings, **characters.settings(tokens, language, flat))


def _language_model(
    recipe: Recipe, acoustics: Acoustics, prose: Prose, listed: set[str], warn: Warn
) -> tuple[LanguageModel, list[int], list[str]]:
    """The language model, its numbers of n-grams, and the words that set the user's text apart."""
    is_open = acoustics.tokens.spell_any_word
    if is_open and not (recipe.lm or recipe.texts):
        return no_language_model(), [], []
    ngrams, domain = ngrams_for(acoustics, recipe.lm, prose, recipe.text_weight, listed, warn)
    counts = [len(order.words) for order in ngrams.orders]
    if is_open:
        ngrams = with_unigrams(ngrams, [OTHER_WORD], NEW_WORD_LOG_PROB)
    return compile_ngrams(ngrams), counts, domain


def _language(recipe: Recipe, warn: Warn) -> str | None:
    language = None if recipe.language is None else language_tag(recipe.language)
    if language and not is_english(language):
        from streamdp.language.text.numbers import numbers_in

        if recipe.is_built_in:
            raise ModelError(
                f"the built-in acoustic models hear only English: for --language {language} give "
                "another with --acoustic or --tokens"
            )
        if numbers_in(language) is None:
            warn(
                f"numbers cannot be spelt out in {english_name(language)}: write them as words in "
                "texts, phrases and grammars"
            )
    return language
