"""The one reader of tables, `read_table` in read.py. A text file or a workbook takes these steps:

    source.py                  the file's bytes, unpacked
    encoding.py, delimited.py  a text file's rows of cells; aligned.py cuts at white space
    workbook.py                a workbook's rows of cells; extent.py first checks its size
    layout.py                  the tables among those rows, by what rows.py and cells.py tell
    frame.py                   one table's named columns
    identifiers.py             the columns that stay text
    numbers.py                 the other columns as numbers
    missing_codes.py           codes such as -99.99 as missing values

Files whose columns already have types are read by arrow.py, statistical.py and r.py.
"""
