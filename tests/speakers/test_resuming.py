import msgspec

from streamdp_client import Final, Turn, Word
from streamdp_client.events import relabelled
from streamdp_client.session import Session


def test_a_new_connection_does_not_give_an_earlier_speakers_number_to_someone_else():
    session, finals = Session({"rate": 16000, "speakers": True}, 1 << 20), []
    for at, turns in (0, None), (2, [Turn(2, 4, 0)]):
        session.start()
        words = [Word("hi", at + number, at + number + 1, speaker=number) for number in (0, 1)]
        final = Final(0, at, at + 2, "hi hi", words, [], "pause", at + 2, turns=turns)
        finals.append(session.receive(msgspec.json.encode(final)))
    assert [word.speaker for final in finals for word in final.words] == [0, 1, 2, 3]
    assert [word.speaker for final in relabelled(finals) for word in final.words] == [0, 1, 2, 2]
