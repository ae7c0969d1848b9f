"""Choose the filter Q, which moves no eigenvalue and decides how robust the loop is."""
