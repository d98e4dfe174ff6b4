import re
from pathlib import Path


def test_the_whole_examples_of_the_manual_run_as_printed(capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    checked = [example for example in examples if "assert" in example]
    assert len(checked) == 2
    exec("".join(checked), {})
    assert "Accuracy" in capsys.readouterr().out
