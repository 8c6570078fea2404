"""The samples of docs/python.md, with the address of the test's proxy in the place of theirs."""

import re
from pathlib import Path

from servers import PASSWORD

PAGE = Path(__file__).parents[3] / "docs/python.md"


def run_sample(number, proxy, **names):
    samples = re.findall(r"^```python\n(.*?)^```$", PAGE.read_text(), re.DOTALL | re.MULTILINE)
    assert len(samples) == 2, "Each sample needs a test"
    address = f'"{proxy.host}", {proxy.port}, user="root"'
    code, replaced = re.subn(r'"[\w.]+", user="\w+"', address, samples[number])
    assert replaced == 1
    exec(code, {"password": PASSWORD, **names})


def test_the_first_sample(proxy, capsys):
    run_sample(0, proxy)
    assert capsys.readouterr().out == "b'890435' b'first' b'John'\n"
