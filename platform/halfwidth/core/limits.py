"""Limits far above real use. Past one, input is refused at once and not when memory runs out."""

MAX_COLUMNS = 100_000
MAX_LINE_CHARACTERS = 16 << 20
MAX_NAME_CHARACTERS = 500  # of an id or a column: in an array, each takes the room of the longest
MAX_UNPACKED_BYTES = 200 << 30
# Tables of numbers pack about 3 to 30 times. The ratio is not held against a small file.
MAX_PACKING_RATIO = 300
PACKING_RATIO_FROM_BYTES = 64 << 20
# Workbooks and stacked tables are held in memory whole.
MAX_WORKBOOK_BYTES = 2 << 30
MAX_SHEET_CELLS = 100_000_000
MAX_SPARSE_SHEET_CELLS = 5_000_000  # of a rectangle in which under one cell in 20 is filled
MAX_STACKED_ROWS = 1_000_000

MAX_CONFIG_BYTES = 1 << 20
MAX_CONFIG_DEPTH = 32
MAX_CONFIG_VALUES = 100_000

MAX_DOWNLOAD_BYTES = 20 << 20
