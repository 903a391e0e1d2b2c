from streamdp.language.lexicon import g2p
from streamdp.language.lexicon.g2p import guess_all
from streamdp.language.lexicon.g2p_network import G2pNetwork
from tests.support import package


def test_guesses_are_those_of_the_networks_own_engine():
    words = ["kubernetes", "zyrtec", "o'shaughnessy", "to", "anastasia", "baptisers", "xylem"]
    words += ["zephyr", "though", "thorax", "i"]  # Words of one length end at different steps.
    engine = package("hama").G2PModel()
    written = {word: [step.phoneme for step in engine.predict(word).alignments] for word in words}
    expected = {word: tuple(filter(str.strip, phones)) for word, phones in written.items()}
    assert guess_all(words) == expected
    assert guess_all(["Zýrtec", "東京", "b12"]) == {
        "Zýrtec": expected["zyrtec"],
        "東京": (),
        "b12": (),
    }


def test_guesses_are_remembered_within_a_bound(monkeypatch):
    asked, network = [], G2pNetwork.phones

    def noted(self, words):
        asked.extend(words)
        return network(self, words)

    monkeypatch.setattr(G2pNetwork, "phones", noted)
    monkeypatch.setattr(g2p, "_remembered", {})
    monkeypatch.setattr(g2p, "REMEMBERED_WORDS", 3)
    first = guess_all(["one", "two"])
    assert guess_all(["two", "ten"])["two"] == first["two"]
    assert asked == ["one", "two", "ten"]
    assert all(guess_all(["one", "red", "green", "blue", "pink"]).values())
    assert len(g2p._remembered) == 3
