import sys
from types import SimpleNamespace

import pytest

from threesd_bayes import progress


def two_steps():
    for step in ("prior", "<b>empirical</b>"):
        with progress.progress("fitting"):
            pass
        with progress.progress(step, 4) as advance:
            advance(4)


def test_a_terminal_gets_each_finished_bar(capsys):
    two_steps()
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("4/4")) == ("", 2)


@pytest.mark.filterwarnings("error")
def test_a_cell_of_a_notebook_gets_one_output_which_is_redrawn(monkeypatch):
    outputs, shell = [], SimpleNamespace(execution_count=1)

    def display(content, raw, display_id):
        outputs.append(drawn := [content])
        return SimpleNamespace(update=lambda content, raw: drawn.append(content))

    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "in_notebook", lambda: True)
    two_steps()
    (drawn,) = outputs
    assert drawn[0]["text/html"] == "<div><progress></progress> fitting</div>"
    assert drawn[-1]["text/html"] == (
        '<div><progress value="4" max="4"></progress> &lt;b&gt;empirical&lt;/b&gt; 4/4</div>'
    )
    shell.execution_count += 1
    two_steps()
    assert len(outputs) == 2
