"""The method of lines for any graph: discretise, integrate, analyse and plot."""
