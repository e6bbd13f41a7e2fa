"""Ways to read a picture back."""


def drawn(ax, label):
    (artist,) = (c for c in ax.collections if c.get_label() == label)
    return artist


def bars(ax, label):
    """Return the length of each named bar that has this label."""
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    (own,) = (c for c in ax.containers if c.get_label() == label)
    return dict(zip(names, own.datavalues.tolist(), strict=True))
