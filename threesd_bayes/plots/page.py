"""A figure that is returned whole."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class Page(Figure):
    """A notebook shows it once, even if it is the value of its cell."""

    def _repr_mimebundle_(self, **_: object) -> None:
        # IPython is about to show it, so the inline back end must not again when the cell ends.
        if "inline" in plt.get_backend():
            plt.close(self)
