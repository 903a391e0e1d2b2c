import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdp.server.protocols.openai.prompts import phrases


def texts(prompt, keywords=None):
    return [phrase["text"] for phrase in phrases(prompt, keywords) or []]


@pytest.mark.parametrize(
    ("prompt", "expected"),
    [
        ("kubectl", ["kubectl"]),
        ("Digique Plus, nginx", ["Digique Plus", "nginx"]),
        ("\ufeffetcd\r\nNode.js\r\n\r\n$1,000\r\n", ["etcd", "Node.js", "$1,000"]),
        ("Glossary: etcd; “Dr. Osei”, and GPT-4.5.", ["etcd", "Dr. Osei", "GPT-4.5"]),
        ("Morning, everyone, let's begin.", ["everyone"]),
        ("Good morning, team, welcome back", []),
        ("Okay, so, um, Priya, over to you.", ["Priya"]),
        ("THE CALL BEGINS AT NOON.", []),
        ("Привет, как дела? Это Иван.", ["Иван"]),
        ("Machine learning, etcd, The Who.", ["machine learning", "etcd", "The Who"]),
        ("Hello, how are you?", []),
        ("The cat sat. I think so, and I'm sure.", []),
        ("We saw New York with an iPhone and a theodolite.", ["New York", "iPhone", "theodolite"]),
        ("We met Dr. Osei about it.", ["Dr. Osei"]),
        ("Siobhán is here. PostgreSQL is up.", ["Siobhán", "PostgreSQL"]),
        ("This talk is about the tools of Acme: etcd, helm, k9s", ["Acme", "etcd", "helm", "k9s"]),
        (" , … ", []),
        ("北京大学、清华大学，3号线", ["北京大学", "清华大学", "3号线"]),
        ("以下是一段关于Kubernetes集群部署的普通话会议记录。", ["Kubernetes"]),
    ],
)
def test_a_list_gives_its_terms_and_prose_only_its_names_and_long_words(prompt, expected):
    assert texts(prompt) == expected


def test_keywords_are_kept_whole_and_come_first():
    assert texts("b, a", ["a", " ", "Smith, Jones"]) == ["a", "Smith, Jones", "b"]


@given(st.lists(st.sampled_from([*" ,.:\n'-Ab，。É7語", "and ", "Word ", "x" * 50, "x" * 600])))
def test_no_prompt_gives_a_phrase_that_a_stream_would_refuse(pieces):
    assert all(0 < len(phrase) <= 500 for phrase in texts("".join(pieces)))
