"""The general table reader: from rows of cells to series, whatever held the rows."""
