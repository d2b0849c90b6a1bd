"""Where the cells of a shaped table came from."""

from dstress.tables.grid import Origins as Origins
