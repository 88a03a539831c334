"""``analyze``: the whole job, from a file to a folder with a report and a workbook."""
