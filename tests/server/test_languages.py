"""What OpenAI's and Wyoming's clients get from models in several languages."""

import json

import pytest

from streamdp.events import Final, Partial, Word
from streamdp.server.faults import ParameterError
from streamdp.server.protocols.jobs import Done, Ready
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.configuration import Configuration
from streamdp.server.protocols.openai.transcription import Transcription
from streamdp.server.protocols.openai.turns import Turns
from streamdp.server.protocols.packets import Packet
from streamdp.server.protocols.wyoming import Wyoming
from streamdp.server.settings import Settings

LANGUAGES = {"en-us": "en", "deutsch": "de-AT", "mandarin": "zh", "old": None}


@pytest.fixture(params=["loading", "loaded"])
def offer(request, tmp_path):
    folders = [None]
    for name, language in list(LANGUAGES.items())[1:]:
        (tmp_path / name).mkdir()
        manifest = {"name": name} | ({"language": language} if language else {})
        (tmp_path / name / "manifest.json").write_text(json.dumps(manifest))
        folders.append(str(tmp_path / name))
    described = [{"name": n, "language": tag, "inputs": ["audio"]} for n, tag in LANGUAGES.items()]
    models = tuple((None, folder) for folder in folders)
    return lambda **fields: Offer(
        Settings(models=models, **fields), lambda: described * (request.param == "loaded")
    )


def final(*shares):
    words = [Word(share, at, at + 1, 1.0, written=share) for at, share in enumerate(shares)]
    return Final(0, 0, 9, " ".join(shares), words, [], "length", 9)


@pytest.mark.parametrize(
    ("model", "languages", "chosen"),
    [
        (None, [], None),
        ("whisper-1", ["EN_gb"], None),
        ("whisper-1", ["de"], "deutsch"),
        (None, ["fr", "German"], "deutsch"),
        (None, ["cmn-Hans"], "mandarin"),
        ("old", ["english"], "old"),
        ("mandarin", ["auto"], "mandarin"),
    ],
)
def test_a_language_chooses_the_first_model_that_speaks_it(offer, model, languages, chosen):
    assert offer().model_speaking(model, "language", languages) == chosen


def test_a_language_that_is_not_spoken_is_refused_with_those_that_are(offer):
    with pytest.raises(ParameterError, match="this server transcribes only `en, de, zh`"):
        offer().model_speaking(None, "language", ["fr"])
    with pytest.raises(ParameterError, match="the model `deutsch` transcribes only `de`"):
        offer().model_speaking("deutsch", "language", ["en"])


def test_the_operators_language_is_for_models_that_were_built_without(offer):
    assert list(map(offer(language="fr").language, LANGUAGES)) == ["fr", "de", "zh", "fr"]


def test_an_upload_names_the_language_and_has_no_spaces_in_chinese(offer):
    upload = Transcription(offer())
    form = {"language": ["zh"], "response_format": ["verbose_json"], "include": ["logprobs"]}
    upload.configure(form)
    assert upload.start(16000).fields["model"] == "mandarin"
    upload.write([final(*"你好"), final("用", "OK", "吗？")])
    body = json.loads(upload.document()[0])
    assert (body["language"], body["text"]) == ("chinese", "你好用 OK 吗？")
    assert "".join(segment["text"] for segment in body["segments"]) == body["text"]
    assert "".join(entry["token"] for entry in body["logprobs"]) == body["text"]


def test_realtime_deltas_add_up_to_the_transcript(offer):
    asked = {"audio": {"input": {"transcription": {"language": "zh"}}}}
    assert Configuration().updated(asked).fixed_options(offer())["model"] == "mandarin"
    turns, partial = Turns(is_beta=False), Partial(0, "你 好", final(*"你好").words, 2, 2)
    events = [e for r in (partial, final("你", "好，", "OK"), final("吗")) for e in turns.hear(r)]
    (transcript,) = [e["transcript"] for e in turns.commit() if "transcript" in e]
    assert "".join(event.get("delta", "") for event in events) == transcript == "你好，OK 吗"


def test_wyoming_tells_each_models_language(offer):
    protocol = Wyoming(served := offer())
    (info,) = protocol.read(Packet("describe", {}, b"", 0))
    assert (b'"languages":["zh"]' in info.text) == bool(served.models)
    protocol.read(Packet("transcribe", {"language": "zh-CN"}, b"", 0))
    assert protocol.read(Packet("audio-stop", {}, b"", 0))[0].fields["model"] == "mandarin"
    *_, transcript, _ = protocol.write([Ready("1", "mandarin"), final(*"开灯"), Done()])
    assert '{"text":"开灯","language":"zh"}'.encode() in transcript
