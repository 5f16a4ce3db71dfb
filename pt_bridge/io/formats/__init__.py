"""One file for each format, and the worksheets that workbooks share."""
