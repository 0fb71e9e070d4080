"""Tables of numbers in text files, as spreadsheets and other programs write them.

`columns.read_table` reads named columns in SI units, and `blocks.find_block` reads bare numbers.
Both use `cells` to split lines and parse numbers, and `headers` to recognise headings.
"""
