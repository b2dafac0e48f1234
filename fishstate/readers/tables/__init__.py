"""From text, workbooks and data frames to named series."""
