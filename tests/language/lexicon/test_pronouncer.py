import itertools

from streamdp.language.lexicon.pronouncer import Lexicon
from streamdp.language.tree import Pronunciation


def test_a_lexicon_finds_exactly_its_words_in_any_case():
    words = ["".join(signs) for n in range(4) for signs in itertools.product("az'é", repeat=n)]
    entries = {
        word: [Pronunciation((n, 1), -0.5)] * (1 + n % 2) for n, word in enumerate(words[1::2])
    }
    lexicon = Lexicon.build(entries)
    for word in words:
        assert lexicon.lookup(word.upper()) == entries.get(word, [])
    assert Lexicon.build({}).lookup("a") == []
