"""The picture of a confusion matrix."""

from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from streamdp.language.confusions import Confusions
from streamdp.language.tokens import Tokens
from streamdp.training.phones.confusion_svg import confusion_svg


@pytest.mark.filterwarnings("error")
def test_names_stay_text_whatever_the_users_settings():
    names = ["<b>", "$x$", "\"q'", "a&b", "жы", "東京", "कि", "\\frac"]
    tokens = Tokens(["<blk>", *names], 0, None, "phones")
    dropped = np.array([(0, label, 0, 0) for label in range(1, len(tokens.names))])
    confusions = Confusions(len(tokens.names), 0, "0-0", dropped, np.full(len(names), 7))
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        picture = ElementTree.fromstring(confusion_svg(confusions, tokens))
    texts, notes = ({e.text for e in picture.iterfind(f".//{{*}}{t}")} for t in ("text", "title"))
    assert texts >= set(names)
    assert notes >= {f"{name} dropped: 7 (100.0%)" for name in names}
