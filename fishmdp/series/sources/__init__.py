"""From text files, workbooks and frames to numbered rows of cells."""
